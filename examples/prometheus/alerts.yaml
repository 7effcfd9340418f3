# Alerts on ratewall's health, for Prometheus's `rule_files` or a PrometheusRule's `spec`.
# They use the names at Envoy's /stats/prometheus. One for a feature that is not in use never fires.
groups:
  - name: ratewall
    rules:
      - alert: RatewallFailingOpen
        expr: increase(ratewall_host_call_failures[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Calls from the filter to Envoy fail, so requests may pass unchecked. Read Envoy's log.
      - alert: RatewallSecretMissing
        expr: ratewall_missing_secrets > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The proxy's environment lacks a secret that the rules name. Envoy's log says which.
      - alert: RatewallAntiDDoSEvent
        expr: ratewall_anti_ddos_event > 0
        labels: {severity: warning}
        annotations:
          summary: An anti-DDoS event is on. Run `ratewall top` and `ratewall event`.
      - alert: RatewallBlockingMostRequests
        expr: |
          rate(ratewall_requests_blocked[5m]) > 1
          and rate(ratewall_requests_blocked[5m]) > rate(ratewall_requests_allowed[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: More requests are blocked than allowed. Run `ratewall top` and `ratewall why` to tell an attack from a bad rule.
      - alert: RatewallAddressBansBlockingMostRequests
        expr: |
          rate(ratewall_address_bans_blocked[5m]) > 1
          and rate(ratewall_address_bans_blocked[5m]) > rate(ratewall_requests_allowed[5m])
        for: 30m
        labels: {severity: info}
        annotations:
          summary: Address bans refuse more requests than are allowed. Check `ratewall bans` for one that is too wide.
      - alert: RatewallAddressBansFull
        expr: increase(ratewall_address_bans_no_room[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Rules have made as many address bans as they may. Ban whole ranges, or shorten the rules' bans.
      - alert: RatewallTableFull
        expr: increase(ratewall_evictions[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Counts are forgotten to make room. Raise Settings.MaxInstances.
      - alert: RatewallCountsLost
        expr: increase(ratewall_contention[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Workers give up counts after losing writes to each other, so limits may be passed.
      - alert: RatewallSharedDataDamaged
        expr: increase(ratewall_damaged_shards[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Counts could not be read and started again. Another plugin may be writing to ratewall's keys.
      - alert: RatewallWaitsExpiring
        expr: increase(ratewall_waits_expired[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Requests get 429 after waiting for earlier answers. The origin is slow, or a rule's scope has long polls.
      - alert: RatewallCostUnreadable
        expr: increase(ratewall_unreadable_cost[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Costs are not numbers, and are charged the default. Check what writes them.
      - alert: RatewallUsageMissing
        expr: increase(ratewall_missing_usage[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Responses lack the usage that a quota charges. Check the rule's Cost against the origin's answers.
      - alert: RatewallFleetDisconnected
        expr: ratewall_fleet_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The proxy cannot reach the relay or Redis, and limits on its own counts alone.
      - alert: RatewallFleetDropping
        expr: increase(ratewall_fleet_dropped[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Counts or bans were dropped before they reached the fleet.
      - alert: RatewallAdminKeyGuessed
        expr: increase(ratewall_admin_denied[10m]) > 20
        labels: {severity: info}
        annotations:
          summary: The admin routes get wrong keys, from a guesser or from a script with an old one.
