- at: 2030-01-30
- &chat
  name: the free plan's tokens run out
  request: POST /v1/chat/completions
  claims: {sub: ann, plan: free}
  origin: {body: {usage: {prompt_tokens: 10000, completion_tokens: 30000, total_tokens: 40000}}}
  repeat: 4
  expect: 429
  rule: tokens
- {name: an upgrade applies at once, request: POST /v1/chat/completions, claims: {sub: ann, plan: pro}, expect: allow}
- name: a streamed answer counts too
  request: POST /v1/chat/completions
  claims: {sub: bob}
  origin:
    body: |+
      data: {"choices": [], "usage": {"prompt_tokens": 1, "completion_tokens": 100000, "total_tokens": 100001}}

      data: [DONE]

  repeat: 2
  expect: 429
- {<<: *chat, name: the quota holds to the end of the month, at: "2030-01-31T23:59:59Z", repeat: 1}
- {name: and then starts again, wait: 1s, request: POST /v1/chat/completions, claims: {sub: ann, plan: free}, expect: allow}

- {name: the free plan has 60 requests a minute, request: GET /v1/models, claims: {sub: cy}, repeat: 61, expect: 429, rule: requests}
- {name: the pro plan has more, request: GET /v1/models, claims: {sub: di, plan: pro}, repeat: 600, expect: allow}

- {name: a third export is refused, request: POST /v1/exports, claims: {sub: ed}, hold: 5m, repeat: 3, expect: 429, rule: exports}
- {name: for as long as two are under way, wait: 4m, request: POST /v1/exports, claims: {sub: ed}, expect: 429}
- {name: and no longer, wait: 1m, request: POST /v1/exports, claims: {sub: ed}, expect: allow}
