# `make run` starts this: Envoy with ratewall on 127.0.0.1:8080, in front of a demo origin.
static_resources:
  listeners:
    - name: front
      address:
        socket_address: { address: 127.0.0.1, port_value: 8080 }
      # Otherwise a second Envoy on this port takes half of the requests, and counts them separately.
      enable_reuse_port: false
      connection_balance_config: { exact_balance: {} }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: front
                # Without this, a client chooses its own address with X-Forwarded-For.
                use_remote_address: true
                # Without these, /./login and //login bypass a rule on /login.
                normalize_path: true
                merge_slashes: true
                http_filters:
                  - name: ratewall
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
                      config:
                        name: ratewall
                        # Should the module ever crash, Envoy starts it again.
                        failure_policy: FAIL_RELOAD
                        vm_config:
                          vm_id: ratewall
                          runtime: envoy.wasm.runtime.v8
                          code:
                            local: { filename: dist/ratewall.wasm }
                        configuration:
                          "@type": type.googleapis.com/google.protobuf.StringValue
                          # login:   5 requests a minute for each address, then 429.
                          # api-key: 100 requests in 10 seconds for each X-Api-Key, from anywhere.
                          # busy:    past 1,000 requests in 5 minutes an address still passes, and
                          #          the origin is told by the header x-amzn-waf-busy.
                          value: |
                            {
                              "Name": "demo",
                              "DefaultAction": { "Allow": {} },
                              "Rules": [
                                {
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
                                  "Action": { "Block": { "CustomResponse": { "ResponseCode": 429 } } }
                                },
                                {
                                  "Name": "api-key",
                                  "Priority": 1,
                                  "Statement": { "RateBasedStatement": {
                                    "Limit": 100,
                                    "EvaluationWindowSec": 10,
                                    "AggregateKeyType": "CUSTOM_KEYS",
                                    "CustomKeys": [{ "Header": {
                                      "Name": "X-Api-Key",
                                      "TextTransformations": [{ "Priority": 0, "Type": "NONE" }]
                                    } }]
                                  } },
                                  "Action": { "Block": { "CustomResponse": { "ResponseCode": 429 } } }
                                },
                                {
                                  "Name": "busy",
                                  "Priority": 2,
                                  "Statement": { "RateBasedStatement": {
                                    "Limit": 1000,
                                    "EvaluationWindowSec": 300,
                                    "AggregateKeyType": "IP",
                                    "IPv6PrefixLength": 64
                                  } },
                                  "Action": { "Count": { "CustomRequestHandling": {
                                    "InsertHeaders": [{ "Name": "busy", "Value": "true" }]
                                  } } }
                                }
                              ]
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
                          route: { cluster: origin }

    # The demo origin. For your own, delete this listener and change the cluster's address.
    - name: origin
      address:
        socket_address: { address: 127.0.0.1, port_value: 8081 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: origin
                http_filters:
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
                            body: { inline_string: "Hello from the origin\n" }

  clusters:
    - name: origin
      load_assignment:
        cluster_name: origin
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 8081 }

# Metrics: curl 'http://127.0.0.1:9901/stats?filter=ratewall'
admin:
  address:
    socket_address: { address: 127.0.0.1, port_value: 9901 }
