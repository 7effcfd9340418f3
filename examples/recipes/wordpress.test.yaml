- {name: the sixth wrong password is refused, request: POST /wp-login.php, body: "log=admin&pwd=guess{n}",
   repeat: 6, expect: 429, rule: passwords}
- {name: a neighbour signs in, request: POST /wp-login.php, body: log=bob&pwd=right, origin: 302, repeat: 20, expect: 302}
- {name: stuffing is stopped, request: POST /wp-login.php, from: 192.0.2.3, body: "log=user{n}&pwd=x",
   repeat: 11, expect: 429, rule: user-names}
- {name: guessing through XML-RPC is stopped, request: POST //xmlrpc.php, repeat: 11, expect: 429, rule: xmlrpc}
- {name: guessing application passwords is stopped, request: GET /wp-json/wp/v2/users/me, user_agent: curl/8.5.0,
   headers: {authorization: "Basic YW5uOmd1ZX{n}A"}, origin: 401, repeat: 11, expect: 429, rule: api-passwords}
- {name: searches are limited, request: "GET /?s=word{n}", repeat: 31, expect: 429, rule: search}
- {name: a person reads a post, request: GET /2024/01/hello, expect: allow}
- {name: WordPress runs its own jobs, request: POST /wp-cron.php, user_agent: "WordPress/6.7; https://example.com", expect: allow}
- {name: a feed reader gets the feed, request: GET /feed/, user_agent: "Feedly/1.0 (+http://www.feedly.com/fetcher.html)", expect: allow}
- {name: a scraper is refused, request: GET /, user_agent: Scrapy/2.11, expect: block}
