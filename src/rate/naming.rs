//! What the log and the admin routes call a rule's keys.

use super::RateStatement;
use super::part::{KeyPart, Text};
use crate::request::Fingerprint;

impl RateStatement {
    /// Whether its key is one address and nothing else.
    pub(crate) fn is_by_address(&self) -> bool {
        matches!(
            self.parts[..],
            [KeyPart::Address | KeyPart::ForwardedAddress]
        )
    }

    /// As AWS's logs spell it.
    pub(crate) fn limit_key(&self) -> &'static str {
        match &self.parts[..] {
            [] => "CONSTANT",
            [part] if self.is_by_address() => part.logged_as().0,
            _ => "CUSTOMKEYS",
        }
    }
}

impl KeyPart {
    /// Its kind, and for the kinds that have one, its name.
    pub(crate) fn logged_as(&self) -> (&'static str, Option<&str>) {
        let kind = match self {
            Self::Text(Text::Header(name), _) => return ("HEADER", Some(name)),
            Self::Text(Text::Cookie(name), _) => return ("COOKIE", Some(name)),
            Self::Text(Text::QueryArgument(name), _) => return ("QUERY_ARGUMENT", Some(name)),
            Self::Text(Text::Argument(name, _), _) => return ("ARGUMENT", Some(name)),
            Self::Labels(namespace) => return ("LABEL_NAMESPACE", Some(&namespace.key)),
            Self::Text(Text::Claim(name), _) => return ("CLAIM", Some(name)),
            Self::Text(Text::BasicUser, _) => "BASIC_USER",
            Self::Text(Text::Path, _) => "URI_PATH",
            Self::Text(Text::PathSegment(_), _) => "PATH_SEGMENT",
            Self::Text(Text::Query, _) => "QUERY_STRING",
            Self::Address => "IP",
            Self::ForwardedAddress => "FORWARDED_IP",
            Self::Method => "HTTP_METHOD",
            Self::Host => "HOST",
            Self::Fingerprint(Fingerprint::Ja3, _) => "JA3_FINGERPRINT",
            Self::Fingerprint(Fingerprint::Ja4, _) => "JA4_FINGERPRINT",
            Self::Asn => "ASN",
            Self::Country => "COUNTRY",
            Self::Region => "REGION",
            Self::Organization => "ORGANIZATION",
            Self::Network => "NETWORK",
            Self::Session(_) => "SESSION",
        };
        (kind, None)
    }
}
