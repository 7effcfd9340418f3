# Limits logins by the client's TLS fingerprint, whatever addresses they come from. Every user of one
# browser release has the same fingerprint, so a real limit must be far higher than this one.
# From the repository's root:
#
#   openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout dist/key.pem -out dist/cert.pem
#   $(scripts/tool envoy) --config-path examples/fingerprints.yaml
#   curl --insecure https://127.0.0.1:8443/login
static_resources:
  listeners:
    - name: front
      address:
        socket_address: { address: 127.0.0.1, port_value: 8443 }
      enable_reuse_port: false
      # 1. Envoy takes the fingerprints from the handshake.
      listener_filters:
        - name: envoy.filters.listener.tls_inspector
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.listener.tls_inspector.v3.TlsInspector
            enable_ja3_fingerprinting: true
            enable_ja4_fingerprinting: true
      filter_chains:
        - transport_socket:
            name: envoy.transport_sockets.tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              common_tls_context:
                tls_certificates:
                  - certificate_chain: { filename: dist/cert.pem }
                    private_key: { filename: dist/key.pem }
          filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: front
                use_remote_address: true
                # 2. It puts them in headers, in place of any that the client sent, before filters run.
                #    A route's request_headers_to_add would come too late.
                early_header_mutation_extensions:
                  - name: fingerprints
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
                      mutations:
                        - remove: x-ja3-fingerprint
                        - remove: x-ja4-fingerprint
                        - append: { header: { key: x-ja3-fingerprint, value: "%TLS_JA3_FINGERPRINT%" } }
                        - append: { header: { key: x-ja4-fingerprint, value: "%TLS_JA4_FINGERPRINT%" } }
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
                        configuration:
                          "@type": type.googleapis.com/google.protobuf.StringValue
                          # 3. Settings name the headers, and rules use the fingerprints as in AWS.
                          value: |
                            {
                              "Settings": {
                                "Fingerprints": { "JA3Header": "x-ja3-fingerprint", "JA4Header": "x-ja4-fingerprint" }
                              },
                              "Rules": [{
                                "Name": "tls-client",
                                "Priority": 0,
                                "Statement": { "RateBasedStatement": {
                                  "Limit": 3,
                                  "EvaluationWindowSec": 600,
                                  "AggregateKeyType": "CUSTOM_KEYS",
                                  "CustomKeys": [{ "JA4Fingerprint": { "FallbackBehavior": "MATCH" } }],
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
                                "Action": { "Block": { "CustomResponse": {
                                  "ResponseCode": 429,
                                  "CustomResponseBodyKey": "fingerprints"
                                } } }
                              }],
                              "CustomResponseBodies": {
                                "fingerprints": { "ContentType": "TEXT_PLAIN", "Content": "${awswaf:ja3:} ${awswaf:ja4:}\n" }
                              }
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
                          direct_response: { status: 200, body: { inline_string: "Hello\n" } }
