# An API whose keys start with their plan, and whose responses say in x-cost what each call cost.
# The origin must refuse a key that it has not issued.
limits:
  - name: addresses   # stops a client that invents keys
    when: {path: /api/*}
    by: ip
    limit: 600/minute
    count_refused: false
  - name: quota
    when: {path: /api/*}
    by: header:x-api-key
    cost: {response_header: x-cost}
    limit: 100/hour
    plans:
      - when: {header: {x-api-key: pro_*}}
        limit: 10000
settings:
  RateLimitHeaders: {}
