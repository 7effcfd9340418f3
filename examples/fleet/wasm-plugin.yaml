# An Istio gateway whose replicas share one limit through the relays of relay.yaml.
# The gateway's container needs RATEWALL_FLEET_KEY in its environment, from a copy of the relays' Secret.
apiVersion: extensions.istio.io/v1alpha1
kind: WasmPlugin
metadata:
  name: ratewall
  namespace: istio-system
spec:
  selector:
    matchLabels: { istio: ingressgateway }
  url: oci://registry.example.com/ratewall:0.3.0
  phase: AUTHN
  failStrategy: FAIL_RELOAD
  vmConfig:
    env:
      - { name: RATEWALL_FLEET_KEY, valueFrom: HOST }
  pluginConfig:
    Name: gateway
    Settings:
      Fleet:
        Cluster: outbound|8470||ratewall-relay.ratewall.svc.cluster.local
        KeyEnv: RATEWALL_FLEET_KEY
    Rules:
      # Certificate renewal, robots.txt and health checks always pass. Put your own health check's path here.
      - Name: infrastructure
        Priority: 0
        Statement:
          RegexMatchStatement:
            FieldToMatch: { UriPath: {} }
            RegexString: "^/([.]well-known/acme-challenge/[A-Za-z0-9_-]+|robots[.]txt|healthz?|livez|readyz?|healthz/ready)$"
            TextTransformations: [{ Priority: 0, Type: URL_DECODE }, { Priority: 1, Type: NORMALIZE_PATH_WIN }]
        Action: { Allow: {} }
      - Name: busy
        Priority: 1
        Statement:
          RateBasedStatement: { Limit: 1000, EvaluationWindowSec: 60, AggregateKeyType: IP, IPv6PrefixLength: 64 }
        Action:
          Block:
            CustomResponse: { ResponseCode: 429 }
