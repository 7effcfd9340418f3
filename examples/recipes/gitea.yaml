# Gitea and Forgejo. They answer a wrong password with 200, and the right one with a redirect.
limits:
  - {name: passwords, when: &login {method: POST, path: /user/login}, by: [ip, "argument:user_name"], ignore_case: true,
     failures: {unless: 3xx}, limit: 5/10m, ban: {for: 1h}}       # others at that address can still sign in
  - {name: user-names, when: *login, distinct: "argument:user_name", ignore_case: true,
     failures: {unless: 3xx}, limit: 10/hour}                     # one address tries many accounts
  - {name: codes, when: {method: POST, path: [/user/two_factor*, /user/link_account_signin]}, failures: {unless: 3xx}, limit: 10/hour}
  # git and the API. Credentials that have worked in the last day pass these two.
  - {name: git-passwords, when: &basic {header: {authorization: "Basic *"}}, by: [ip, basic_user], ignore_case: true,
     failures: 401, limit: 5/10m, ban: {for: 1h}}
  - {name: git-addresses, when: *basic, failures: 401, limit: 20/hour}
  - {name: mail, when: {method: POST, path: [/user/sign_up, /user/forgot_password]}, limit: 10/hour}
  - {name: costly, when: &costly {path: ["/*/*/archive/*", "/*/*/blame/*", "/*/*/commit/*", "/*/*/commits/*", "/*/*/compare/*"]},
     limit: 60/minute}
  - {name: all, unless: {path: [/assets/*, /.well-known/*, /robots.txt, /health*, /readyz, /livez]}, limit: 1200/minute}
bots:
  unless: {path: [/api/*, /login/oauth/*, "/*/*/raw/*", "/*/*/archive/*", "/*/*/releases/download/*", "/*.keys"]}   # for scripts
  challenge: {when: *costly}   # against scrapers with many addresses
