# A JSON API with a login and bearer tokens. It answers wrong credentials with 400, 401 or 403.
limits:
  - name: passwords                # others at that address can still sign in
    when: &login {method: POST, path: /api/login}
    by: [ip, "argument:email"]
    ignore_case: true
    failures: [400, 401, 403]      # or, if it answers 200: {json: /ok, values: [false]}
    limit: 5/10m
    ban: {for: 1h}
  - {name: user-names, when: *login, distinct: "argument:email", ignore_case: true, failures: [400, 401, 403], limit: 10/hour}
  # It counts different tokens, so one that has expired locks nobody out.
  - {name: wrong-tokens, when: {path: /api/*}, distinct: "header:authorization", failures: 401, limit: 20/10m}
  - {name: tokens, when: {path: /api/*}, by: "header:authorization", limit: 100/10s, count_refused: false}
  - {name: addresses, when: {path: /api/*}, limit: 3000/minute, count_refused: false}
settings:
  RateLimitHeaders: {}
