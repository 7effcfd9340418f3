# Five wrong passwords in ten minutes lock an address out: for 15 minutes the first time, and four times as long
# each further time. Many sites answer a wrong password with 200, so every answer but a redirect is a failure here.
# If yours answers the right password with 200, write `failures: {unless: 2xx}`.
limits:
  - name: wrong-passwords
    when: {method: POST, path: /login}
    by: ip
    failures: {unless: 3xx}
    limit: 5/10m
    ban: {for: 15m, factor: 4, max: 1d, forget: 1d}
