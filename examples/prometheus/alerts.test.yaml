# For `promtool test rules`. The proxy "well" must raise no alert.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'ratewall_requests_allowed{instance="well"}', values: 0+6000x20}
      - {series: 'ratewall_requests_blocked{instance="well"}', values: 0+600x20}
      - {series: 'ratewall_host_call_failures{instance="well"}', values: 3+0x20}
      - {series: 'ratewall_fleet_connected{instance="well"}', values: 1 0 1+0x18}
      - {series: 'ratewall_requests_allowed{instance="ill"}', values: 0+60x20}
      - {series: 'ratewall_requests_blocked{instance="ill"}', values: 0+600x20}
      - {series: 'ratewall_host_call_failures{instance="ill"}', values: 0+1x20}
      - {series: 'ratewall_fleet_connected{instance="ill"}', values: 1 0+0x19}
    alert_rule_test:
      - alertname: RatewallFleetDisconnected
        eval_time: 1m
        exp_alerts: []
      - alertname: RatewallFleetDisconnected
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: ill}
            exp_annotations:
              summary: The proxy cannot reach the relay or Redis, and limits on its own counts alone.
      - alertname: RatewallFailingOpen
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: ill}
            exp_annotations:
              summary: Calls from the filter to Envoy fail, so requests may pass unchecked. Read Envoy's log.
      - alertname: RatewallBlockingMostRequests
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill}
            exp_annotations:
              summary: More requests are blocked than allowed. Run `ratewall top` and `ratewall why` to tell an attack from a bad rule.
