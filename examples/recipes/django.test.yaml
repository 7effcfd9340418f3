- {name: the sixth wrong password is refused, request: POST /accounts/login/, body: "username=ann&password=guess{n}",
   repeat: 6, expect: 429, rule: passwords}
- {name: the admin's login is no way round, request: POST /admin/login/, body: username=Ann&password=x, expect: 429}
- {name: a neighbour signs in, request: POST /accounts/login/, body: username=bob&password=right, origin: 302, repeat: 20, expect: 302}
- {name: the victim signs in from elsewhere, request: POST /accounts/login/, from: 192.0.2.2, body: username=ann&password=right,
   origin: 302, expect: 302}
- {name: stuffing is stopped, request: POST /accounts/login/, from: 192.0.2.3, body: "username=user{n}&password=x",
   repeat: 11, expect: 429, rule: user-names}
- {name: reset mails are limited, request: POST /accounts/password_reset/, origin: 302, repeat: 6, expect: 429, rule: mail}
- {name: a flood is stopped, request: GET /shop, from: 192.0.2.4, repeat: 301, expect: 429, rule: all}
- {name: a scraper is refused, request: GET /shop, user_agent: Scrapy/2.11, expect: block}
- {name: a script uses the API, request: GET /api/items, user_agent: curl/8.5.0, expect: allow}
