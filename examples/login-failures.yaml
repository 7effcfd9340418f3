# Five wrong passwords in ten minutes lock an address out: for 15 minutes the first time, and four times as long
# each further time. Right passwords are not counted.
limits:
  - name: wrong-passwords
    when: {method: POST, path: /login}
    by: ip
    failures: [401, 403]
    limit: 5/10m
    ban: {for: 15m, factor: 4, max: 1d, forget: 1d}
