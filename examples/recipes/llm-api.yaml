# An API in front of a language model, with plans. Envoy verifies each token; the origin must refuse a request that has none.
jwt: {issuer: "https://id.example.com", audience: api, jwks: "https://id.example.com/.well-known/jwks.json"}
limits:
  - {name: addresses, when: {path: /v1/*}, limit: 3000/minute, count_refused: false}
  - name: requests
    when: {path: /v1/*}
    by: claim:sub
    limit: 60/minute
    count_refused: false
    plans: [{when: {claim: {plan: pro}}, limit: 600}]
  - name: tokens                   # as the answers report them, whole or streamed
    when: {method: POST, path: [/v1/chat/completions, /v1/responses, /v1/messages]}
    by: claim:sub
    cost: llm_tokens
    limit: 100000/month
    plans: [{when: {claim: {plan: pro}}, limit: 10000000}]
  - {name: exports, when: {path: /v1/exports*}, by: "claim:sub", concurrent: 2}   # in each proxy
settings:
  RateLimitHeaders: {}
