- {name: the sixth wrong password is refused, request: POST /api/login, body: {email: ann@example.com, password: "guess{n}"},
   origin: 401, repeat: 6, expect: 429, rule: passwords}
- {name: a neighbour signs in, request: POST /api/login, body: {email: bob@example.com, password: right}, repeat: 20, expect: 200}
- {name: stuffing is stopped, request: POST /api/login, from: 192.0.2.3, body: {email: "user{n}@example.com", password: x},
   origin: 401, repeat: 11, expect: 429, rule: user-names}
- {name: an expired token locks nobody out, request: GET /api/items, headers: {authorization: Bearer old}, origin: 401, repeat: 50, expect: 401}
- {name: guessing tokens is stopped, request: GET /api/items, from: 192.0.2.4, headers: {authorization: "Bearer guess{n}"},
   origin: 401, repeat: 21, expect: 429, rule: wrong-tokens}
- {name: a burst is cut, request: GET /api/items, headers: {authorization: Bearer one}, repeat: 101, expect: 429, rule: tokens}
- {name: another token has its own count, request: GET /api/items, headers: {authorization: Bearer two}, expect: 200}
- wait: 10s
- {name: the burst is forgotten, request: GET /api/items, headers: {authorization: Bearer one}, expect: 200}
