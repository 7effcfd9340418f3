# Limits in the short form as it was before it set KeepCounts. upgrade.json has the rules that they stood for.
name: shop
limits:
  - name: login
    when: {path: /Login.php/, method: post}
    limit: 2/minute
    ban: {for: 1h}
  - name: passwords
    when: [{path: [/auth, /é/*]}, {header: x-auth}]
    unless: {host: "*.Example.com", header: {x-team: [ops, "qa*"], x-api: 1.10}}
    by: [ip, "argument:user"]
    failures: [403, 401]
    limit: 5/10m
  - name: api
    by: [{header: authorization}, "cookie:id", "query:key", path, "segment:2"]
    limit: 100/day
    cost: {response_header: x-cost, default: 2}
    plans: [{when: {header: "x-plan: pro"}, limit: 500/day}]
    limit_header: {name: x-limit, max: 900}
  - {name: all, by: everyone, limit: 1000/s, count_refused: false}
  - {name: results, failures: {header: x-result, values: bad}, cost: {header: x-n}, limit: 9/hour, when: {method: GET}}
