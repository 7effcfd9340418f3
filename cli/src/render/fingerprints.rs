//! The TLS fingerprints of clients, which Envoy can give the rules when it is the one that ends TLS.

use ratewall::config::Problem;
use ratewall::inspect::Need;

use super::rules::Rules;
use super::yaml::quoted;

const KINDS: [&str; 2] = ["JA3", "JA4"];

/// A header that Envoy overwrites with a fingerprint.
#[derive(Clone, PartialEq)]
struct Header {
    kind: &'static str,
    name: String,
    /// Whether the rules name it themselves, in which case a trusted proxy may be the one that writes it.
    is_named: bool,
}

/// The fingerprints that the rules read or name. Envoy takes no others.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Fingerprints(Vec<Header>);

/// Whether a warning asks for what [`Fingerprints::supply`] does.
pub(super) fn asks_for_one(warning: &Problem) -> bool {
    warning.message.contains("_FINGERPRINT%")
}

impl Fingerprints {
    /// Adds to `Settings.Fingerprints` the headers that it lacks.
    pub(super) fn supply(rules: &mut Rules) -> Fingerprints {
        let outline = rules.acl.outline();
        let needs: Vec<_> = outline.into_iter().flat_map(|rule| rule.needs).collect();
        let mut headers = Vec::new();
        for (kind, mut name) in KINDS.into_iter().zip(rules.acl.fingerprint_headers()) {
            let member = format!("{kind}Header");
            let is_named = !rules.settings()["Fingerprints"][&member].is_null();
            if !is_named {
                if !needs.contains(&Need::Header(name)) {
                    continue;
                }
                name = format!("x-{}-fingerprint", kind.to_lowercase());
                rules.settings_mut()["Fingerprints"][&member] = name.as_str().into();
            }
            headers.push(Header {
                kind,
                name,
                is_named,
            });
        }
        Fingerprints(headers)
    }

    /// The listener's member `listener_filters` on new lines, or nothing.
    pub(super) fn listener_filters(&self) -> String {
        if self.0.is_empty() {
            return String::new();
        }
        let enable = |header: &Header| {
            format!(
                "\n        enable_{}_fingerprinting: true",
                header.kind.to_lowercase()
            )
        };
        format!(
            r#"
  listener_filters:
    - name: envoy.filters.listener.tls_inspector
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.filters.listener.tls_inspector.v3.TlsInspector{}"#,
            self.0.iter().map(enable).collect::<String>()
        )
    }

    /// Items of an early header mutation's `mutations`, each on a new line.
    /// A proxy's own fingerprint says nothing of its clients.
    pub(super) fn header_changes(&self, is_from_proxy: bool) -> String {
        let mut changes = String::new();
        for Header {
            kind,
            name,
            is_named,
        } in &self.0
        {
            let name = quoted(name.as_str());
            if !(is_from_proxy && *is_named) {
                changes += &format!("\n              - remove: {name}");
            }
            if !is_from_proxy {
                changes += &format!(
                    "\n              - append: {{ header: {{ key: {name}, value: \"%TLS_{kind}_FINGERPRINT%\" }} }}"
                );
            }
        }
        changes
    }
}
