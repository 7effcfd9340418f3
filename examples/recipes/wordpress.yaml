# WordPress. It answers a wrong password with 200, and the right one with a redirect.
limits:
  - {name: passwords, when: &login {method: POST, path: "*/wp-login.php*"}, by: [ip, "argument:log"], ignore_case: true,
     failures: {unless: 3xx}, limit: 5/10m, ban: {for: 1h}}       # others at that address can still sign in
  - {name: user-names, when: *login, distinct: "argument:log", ignore_case: true,
     failures: {unless: 3xx}, limit: 10/hour}                     # one address tries many accounts
  - {name: attempts, when: *login, limit: 60/10m}
  - {name: mail, when: {method: POST, path: "*/wp-login.php*", query: {action: [lostpassword, register]}}, limit: 10/hour}
  - name: xmlrpc                                                  # raise this if you use Jetpack or the mobile app
    when: {method: POST, path: "*/xmlrpc.php*"}
    limit: 10/10m
  # Application passwords. One that has worked in the last day passes this.
  - {name: api-passwords, when: {header: {authorization: "Basic *"}}, failures: 401, limit: 10/10m, ban: {for: 1h}}
  - {name: comments, when: {method: POST, path: "*/wp-comments-post.php*"}, limit: 10/10m}
  - {name: search, when: {query: s}, limit: 30/minute}
  - name: all
    unless: {path: [/wp-content/*, /wp-includes/*, /.well-known/*, /robots.txt, /health*, /readyz, /livez]}
    limit: 600/minute
bots: {unless: {path: [/wp-json/*, /xmlrpc.php]}}
