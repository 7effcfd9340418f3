# One proxy of a fleet. `examples/fleet/run` starts two of these, with a relay and Redis.
static_resources:
  listeners:
    - name: front
      address:
        socket_address: { address: 127.0.0.1, port_value: 8080 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: front
                use_remote_address: true
                normalize_path: true
                merge_slashes: true
                http_filters:
                  - name: ratewall
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
                      config:
                        name: ratewall
                        failure_policy: FAIL_RELOAD
                        vm_config:
                          vm_id: ratewall
                          runtime: envoy.wasm.runtime.v8
                          code:
                            local: { filename: dist/ratewall.wasm }
                          # From Envoy's own environment, so that the key is in no file or config dump.
                          environment_variables:
                            host_env_keys: [RATEWALL_FLEET_KEY]
                        configuration:
                          "@type": type.googleapis.com/google.protobuf.StringValue
                          # Five logins a minute on all proxies together, then a ban of two minutes.
                          value: |
                            {
                              "Name": "fleet",
                              "Settings": { "Fleet": { "Cluster": "relay", "KeyEnv": "RATEWALL_FLEET_KEY" } },
                              "Rules": [{
                                "Name": "login",
                                "Priority": 0,
                                "Statement": { "RateBasedStatement": {
                                  "Limit": 5,
                                  "EvaluationWindowSec": 60,
                                  "AggregateKeyType": "IP",
                                  "IPv6PrefixLength": 64,
                                  "ScopeDownStatement": { "ByteMatchStatement": {
                                    "FieldToMatch": { "UriPath": {} },
                                    "PositionalConstraint": "STARTS_WITH",
                                    "SearchString": "/login",
                                    "TextTransformations": [
                                      { "Priority": 0, "Type": "URL_DECODE" },
                                      { "Priority": 1, "Type": "NORMALIZE_PATH_WIN" },
                                      { "Priority": 2, "Type": "LOWERCASE" }
                                    ]
                                  } }
                                } },
                                "Action": { "Block": { "CustomResponse": { "ResponseCode": 429 } } },
                                "BanSec": 120
                              }]
                            }
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  virtual_hosts:
                    - name: all
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          direct_response:
                            status: 200
                            body: { inline_string: "Hello\n" }

  clusters:
    # List every relay here: any of them can serve any call.
    - name: relay
      connect_timeout: 1s
      load_assignment:
        cluster_name: relay
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 8470 }

# Metrics: curl 'http://127.0.0.1:9901/stats?filter=ratewall.fleet'
admin:
  address:
    socket_address: { address: 127.0.0.1, port_value: 9901 }
