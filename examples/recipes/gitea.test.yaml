- {name: the sixth wrong password is refused, request: POST /user/login, body: "user_name=ann&password=guess{n}",
   repeat: 6, expect: 429, rule: passwords}
- {name: another spelling of the name is no way round, request: POST /user/login, body: user_name=ANN&password=x, expect: 429}
- {name: a neighbour signs in, request: POST /user/login, body: user_name=bob&password=right, origin: 303, repeat: 20, expect: 303}
- {name: the victim signs in from elsewhere, request: POST /user/login, from: 192.0.2.2, body: user_name=ann&password=right,
   origin: 303, expect: 303}
- {name: stuffing is stopped, request: POST /user/login, from: 192.0.2.3, body: "user_name=user{n}&password=x",
   repeat: 11, expect: 429, rule: user-names}

- &git {name: git fetches, request: "GET /ann/app.git/info/refs?service=git-upload-pack", user_agent: git/2.47.0,
        headers: {authorization: Basic YW5uOnJpZ2h0}, expect: allow}
- {<<: *git, name: guessing through git is stopped, headers: {authorization: "Basic YW5uOmd1ZXN{n}"}, origin: 401,
   repeat: 6, expect: 429, rule: git-passwords}
- {<<: *git, name: the right password from the same address still gets in}

- {name: a script uses the API, request: GET /api/v1/version, user_agent: curl/8.5.0, expect: allow}
- {name: a person reads a repository, request: GET /ann/app, expect: allow}
- {name: a scraper that poses as a browser gets no costly page, request: GET /ann/app/commit/1a2b3c, from: 192.0.2.4, expect: challenge}
- {name: costly pages are limited, request: "GET /ann/app/archive/{n}.zip", repeat: 61, expect: 429, rule: costly}
- {name: an AI crawler is refused, request: GET /ann/app, user_agent: "Mozilla/5.0 (compatible; GPTBot/1.2)", expect: block}
- wait: 1h
- {name: the ban ends, request: POST /user/login, body: user_name=ann&password=right, origin: 303, expect: 303}
