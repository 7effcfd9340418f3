//! Merges a path's repeated slashes for the rules, and puts them back for the upstream.
//!
//! `//login` must not escape a rule on `/login`, yet `/resize/https://a/b.png` needs both its slashes.
//! Envoy's own `merge_slashes` cannot be undone, so two Lua filters stand around ratewall. They are
//! off unless the first route turns them on, so other requests pay nothing for them.
//!
//! Slashes at the very start stay merged. Many URL parsers take `//a/login` for the path `/login` on
//! the host `a`, which is not what the rules saw.

/// The item of `http_filters` before ratewall.
pub(super) const MERGE: &str = r#"# The rules see a path with its slashes merged, so that //login is /login.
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
        end"#;

/// The item of `http_filters` after ratewall.
pub(super) const RESTORE: &str = r#"# The upstream gets the slashes back, but for those at the start.
- name: restore-slashes
  disabled: true
  typed_config:
    "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
    default_source_code:
      inline_string: |
        function envoy_on_request(request)
          request:headers():replace(":path", request:streamInfo():dynamicMetadata():get("ratewall").target)
        end"#;

/// The item of `routes` that must come before those to an upstream.
pub(super) const ROUTE: &str = r#"# This only turns on the two filters for slashes. Once the first has run, Envoy picks another route.
- match:
    prefix: /
    headers: [{ name: ":path", string_match: { contains: "//" } }]
    dynamic_metadata: [{ filter: ratewall, path: [{ key: target }], value: { present_match: true }, invert: true }]
  direct_response: { status: 500 }
  typed_per_filter_config:
    merge-slashes: { "@type": type.googleapis.com/envoy.config.route.v3.FilterConfig, config: {} }
    restore-slashes: { "@type": type.googleapis.com/envoy.config.route.v3.FilterConfig, config: {} }"#;
