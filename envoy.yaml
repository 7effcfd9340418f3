# `make run` starts this: Envoy with ratewall on 127.0.0.1:8080, in front of a demo origin.
# For a real site, `ratewall render envoy` prints a bootstrap like this one, with TLS, trusted proxies and more.
static_resources:
  listeners:
    - name: front
      address:
        socket_address: { address: 127.0.0.1, port_value: 8080 }
      # Otherwise a second Envoy on this port takes half of the requests, and counts them separately.
      enable_reuse_port: false
      connection_balance_config: { exact_balance: {} }
      per_connection_buffer_limit_bytes: 131072
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: front
                # Without this, a client chooses its own address with X-Forwarded-For.
                use_remote_address: true
                # Without this, /./login bypasses a rule on /login.
                normalize_path: true
                request_headers_timeout: 60s
                common_http_protocol_options: { idle_timeout: 620s, max_headers_count: 1000 }
                http_protocol_options:
                  # nginx speaks HTTP/1.0 to its upstreams, and HAProxy's health checks name no host.
                  accept_http_10: true
                  default_host_for_http_10: localhost
                  enable_trailers: true
                  # An offer of another protocol, such as Java's TLS/1.2, is declined. Envoy would answer 403.
                  ignore_http_11_upgrade: [{ safe_regex: { regex: "(?i)([^w]|w[^e]).*" } }]
                http2_protocol_options: { max_concurrent_streams: 100, initial_stream_window_size: 262144, initial_connection_window_size: 1048576 }
                upgrade_configs: [{ upgrade_type: websocket }]
                http_filters:
                  # The rules see a path with its slashes merged, so that //login is /login.
                  - name: merge-slashes
                    disabled: true
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      default_source_code:
                        inline_string: |
                          function envoy_on_request(request)
                            local target = request:headers():get(":path"):gsub("^/+", "/")
                            local path, query = target:match("^([^?]*)(.*)$")
                            request:streamInfo():dynamicMetadata():set("ratewall", "target", target)
                            request:headers():replace(":path", path:gsub("//+", "/") .. query)
                          end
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
                          #          the origin is told by the header x-amzn-waf-busy. Past 100,000 it gets 429.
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
                                  } } },
                                  "Tiers": [{ "Limit": 100000, "Action": { "Block": { "CustomResponse": { "ResponseCode": 429 } } } }]
                                }
                              ]
                            }
                  # The upstream gets the slashes back, but for those at the start.
                  - name: restore-slashes
                    disabled: true
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      default_source_code:
                        inline_string: |
                          function envoy_on_request(request)
                            request:headers():replace(":path", request:streamInfo():dynamicMetadata():get("ratewall").target)
                          end
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  # The origin gets no forwarding header that a client wrote.
                  request_headers_to_remove: [forwarded, client-ip, true-client-ip, x-client-ip, x-forwarded-host, x_forwarded_for, x_real_ip]
                  request_headers_to_add:
                    - { header: { key: x-forwarded-for, value: "%DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT%" }, append_action: OVERWRITE_IF_EXISTS_OR_ADD }
                    - { header: { key: x-real-ip, value: "%DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT%" }, append_action: OVERWRITE_IF_EXISTS_OR_ADD }
                  virtual_hosts:
                    - name: all
                      domains: ["*"]
                      routes:
                        # This only turns on the two filters for slashes. Once the first has run, Envoy picks another route.
                        - match:
                            prefix: /
                            headers: [{ name: ":path", string_match: { contains: "//" } }]
                            dynamic_metadata: [{ filter: ratewall, path: [{ key: target }], value: { present_match: true }, invert: true }]
                          direct_response: { status: 500 }
                          typed_per_filter_config:
                            merge-slashes: { "@type": type.googleapis.com/envoy.config.route.v3.FilterConfig, config: {} }
                            restore-slashes: { "@type": type.googleapis.com/envoy.config.route.v3.FilterConfig, config: {} }
                        # A WebSocket may be silent for any time.
                        - match: { prefix: /, headers: [{ name: upgrade, string_match: { exact: websocket, ignore_case: true } }] }
                          route: { cluster: origin, timeout: 0s, idle_timeout: 0s }
                        # A request that only reads is sent again if the origin closes the connection without an answer.
                        - match: { prefix: /, headers: [{ name: ":method", string_match: { safe_regex: { regex: "GET|HEAD|OPTIONS" } } }] }
                          route: { cluster: origin, timeout: 0s, idle_timeout: 3600s, retry_policy: { retry_on: reset, num_retries: 2 } }
                        - match: { prefix: / }
                          route: { cluster: origin, timeout: 0s, idle_timeout: 3600s }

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

    # curl 'http://127.0.0.1:9901/stats?filter=ratewall'
    - name: metrics
      address:
        socket_address: { address: 127.0.0.1, port_value: 9901 }
      ignore_global_conn_limit: true
      bypass_overload_manager: true
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: metrics
                http_filters:
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  virtual_hosts:
                    - name: all
                      domains: ["*"]
                      routes:
                        - match: { safe_regex: { regex: "/stats|/stats/prometheus|/ready" } }
                          route: { cluster: admin }

  clusters:
    - name: origin
      load_assignment:
        cluster_name: origin
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 8081 }
      per_connection_buffer_limit_bytes: 131072
      # By default, 1,024 open requests would stall all others.
      circuit_breakers:
        thresholds: [{ max_connections: 10000, max_pending_requests: 100000, max_requests: 1000000, max_retries: 10000 }]
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: { http_protocol_options: { enable_trailers: true } }
          # Idle connections are closed sooner than servers do, or a request could meet one that is being closed.
          common_http_protocol_options: { idle_timeout: 1.5s, max_headers_count: 1000, max_response_headers_kb: 256 }

    - name: admin
      load_assignment:
        cluster_name: admin
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    pipe: { path: /dev/shm/ratewall-admin-9901 }

overload_manager:
  resource_monitors:
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        # With the cluster's max_connections, this must stay below Envoy's limit on open files.
        max_active_downstream_connections: 9000
    - name: envoy.resource_monitors.fixed_heap
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.fixed_heap.v3.FixedHeapConfig
        # Near this, Envoy sheds requests rather than run out of memory.
        max_heap_size_bytes: 2147483648
  actions:
    - name: envoy.overload_actions.shrink_heap
      triggers: [{ name: envoy.resource_monitors.fixed_heap, threshold: { value: 0.9 } }]
    - name: envoy.overload_actions.stop_accepting_requests
      triggers: [{ name: envoy.resource_monitors.fixed_heap, threshold: { value: 0.98 } }]

# Whoever reaches this can stop Envoy and read its secrets, so only Envoy's own user may.
admin:
  ignore_global_conn_limit: true
  address:
    pipe: { path: /dev/shm/ratewall-admin-9901, mode: 384 }
