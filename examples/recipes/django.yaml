# Django's own login views. They answer a wrong password with 200, and the right one with a redirect.
limits:
  - name: passwords                # others at that address can still sign in
    when: &login {method: POST, path: [/accounts/login, /admin/login]}
    by: [ip, "argument:username"]
    ignore_case: true
    failures: {unless: 3xx}
    limit: 5/10m
    ban: {for: 1h}
  - name: user-names               # one address tries many accounts
    when: *login
    distinct: argument:username
    ignore_case: true
    failures: {unless: 3xx}
    limit: 10/hour
  - {name: mail, when: {method: POST, path: /accounts/password_reset}, limit: 5/hour}
  - {name: all, unless: {path: [/static/*, /media/*, /.well-known/*, /robots.txt, /health*, /readyz, /livez]}, limit: 300/minute}
bots: {unless: {path: /api/*}}
