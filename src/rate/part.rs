//! What a rule counts by, and reading that from a request.

use std::borrow::Cow;
use std::net::IpAddr;

use super::key::InstanceKey;
use crate::address::embedded::client_network;
use crate::request::client::{Forwarded, Malformed, X_FORWARDED_FOR};
use crate::request::{Fingerprint, NeedsBody, Request, basic, query};
use crate::statement::Subject;
use crate::statement::inspection::transform;
use crate::statement::label::LabelKey;
use crate::statement::transform::Transform;

/// We cannot know which of a repeated header, cookie or argument the origin reads, so each counts.
/// Past this many, the part counts as invalid: one instance for all such requests of a client.
const MAX_VALUES: usize = 4;
/// The same bound on the combinations of several parts.
const MAX_KEYS: usize = 16;

/// One of a rule's keys.
pub(crate) enum KeyPart {
    Address,
    ForwardedAddress,
    Method,
    Host,
    Text(Text, Vec<Transform>),
    Labels(LabelKey),
    /// The flag says whether requests without one share an instance, or go uncounted.
    Fingerprint(Fingerprint, bool),
    Asn,
    Country,
    Region,
    Organization,
    Network,
    /// The first of these that is present.
    Session(Vec<KeyPart>),
}

/// Where the text of a key comes from.
pub(crate) enum Text {
    Path,
    /// With its index, from 1.
    PathSegment(usize),
    Query,
    Header(String),
    Cookie(String),
    QueryArgument(String),
    /// From the query and the body. The flag says whether an oversize body, which may hide the
    /// value, also counts as invalid.
    Argument(String, bool),
    /// The user name in HTTP Basic credentials.
    BasicUser,
    /// A claim of a token that Envoy has verified.
    Claim(String),
}

impl KeyPart {
    /// The part itself, or for a session, all the parts that it chooses from.
    pub(crate) fn alternatives(&self) -> Vec<&Self> {
        match self {
            Self::Session(parts) => parts.iter().flat_map(Self::alternatives).collect(),
            part => vec![part],
        }
    }

    /// Whether it is about the forwarded address, in a statement that has a `ForwardedIPConfig`.
    pub(crate) fn follows_forwarding(&self) -> bool {
        use KeyPart::{Asn, Country, ForwardedAddress, Network, Organization, Region};
        matches!(
            self,
            ForwardedAddress | Asn | Country | Region | Organization | Network
        )
    }
}

/// How a statement reads its keys.
pub(crate) struct KeyReader {
    pub(crate) forwarded: Option<Forwarded>,
    pub(crate) ipv6_prefix_length: u8,
    /// How much of a text a key keeps as it is.
    pub(crate) shown_bytes: usize,
}

impl KeyReader {
    /// A key for each combination of the parts' values. There are none if a part is missing.
    pub(crate) fn keys(
        &self,
        parts: &[KeyPart],
        subject: Subject,
    ) -> Result<Vec<InstanceKey>, NeedsBody> {
        let mut keys: Option<Vec<InstanceKey>> = None;
        let mut needs_body = false;
        for part in parts {
            match self.values(part, subject) {
                Ok(values) if values.is_empty() => return Ok(values),
                Ok(values) => {
                    let invalid = || self.invalid(subject.request());
                    keys = Some(combine(keys, values, invalid));
                }
                Err(NeedsBody) => needs_body = true,
            }
        }
        if needs_body {
            return Err(NeedsBody);
        }
        Ok(keys.unwrap_or_else(|| vec![InstanceKey::default()]))
    }

    /// The values of a `DistinctKey`, and whether the request may have others that were not read.
    pub(crate) fn distinct_values(
        &self,
        part: &KeyPart,
        subject: Subject,
    ) -> Result<(Vec<Vec<u8>>, bool), NeedsBody> {
        const MAX_DISTINCT_VALUES: usize = 256;
        let mut values = self.values(part, subject)?;
        let found = values.len();
        if let KeyPart::Text(..) = part {
            values.retain(|value| !value.is_invalid());
        }
        values.truncate(MAX_DISTINCT_VALUES);
        let has_more = values.len() < found;
        Ok((
            values.into_iter().map(InstanceKey::into_bytes).collect(),
            has_more,
        ))
    }

    /// Each different value that the request has for one part.
    #[inline(never)]
    fn values(&self, part: &KeyPart, subject: Subject) -> Result<Vec<InstanceKey>, NeedsBody> {
        let request = subject.request();
        let address = |address| InstanceKey::address(address, self.ipv6_prefix_length);
        let text = |text: String| InstanceKey::text(text.as_bytes());
        let value = match part {
            KeyPart::Address => request.client().map(address),
            KeyPart::ForwardedAddress => self.by_origin(request, |from| from.map(address)),
            KeyPart::Method => request
                .method_in_capitals()
                .map(|method| InstanceKey::text(&method)),
            KeyPart::Host => request.host().map(|host| InstanceKey::text(&host)),
            KeyPart::Text(source, steps) => {
                return source.values(steps, self.shown_bytes, request, || self.invalid(request));
            }
            KeyPart::Labels(namespace) => {
                let labels = subject.labels.all(namespace)?;
                let names = labels.iter().map(|label| namespace.shorten(label));
                (!labels.is_empty()).then(|| text(names.collect::<Vec<_>>().join(",")))
            }
            KeyPart::Fingerprint(kind, absent) => {
                let fingerprint = request.fingerprint(*kind);
                fingerprint
                    .map(InstanceKey::text)
                    .or(absent.then(InstanceKey::invalid))
            }
            KeyPart::Asn => {
                self.by_origin(request, |from| Some(text(request.asn(from).to_string())))
            }
            KeyPart::Country => self.by_origin(request, |from| request.country(from).map(text)),
            KeyPart::Region => self.by_origin(request, |from| {
                Some(text(
                    [request.country(from)?, request.region(from)?].join("-"),
                ))
            }),
            KeyPart::Organization => {
                self.by_origin(request, |from| request.organization(from).map(text))
            }
            KeyPart::Network => self.by_origin(request, |from| network(request, from?)),
            KeyPart::Session(candidates) => {
                for candidate in candidates {
                    let values = self.values(candidate, subject)?;
                    if !values.is_empty() {
                        return Ok(values);
                    }
                }
                Some(InstanceKey::invalid())
            }
        };
        Ok(value.into_iter().collect())
    }

    /// The value of a part that the client may have hidden. Other clients do not share it.
    fn invalid(&self, request: &Request) -> InstanceKey {
        InstanceKey::invalid_from(request.client(), self.ipv6_prefix_length)
    }

    /// A fact about the forwarded address if the statement names a header, else about the client's.
    fn by_origin(
        &self,
        request: &Request,
        fact: impl FnOnce(Option<IpAddr>) -> Option<InstanceKey>,
    ) -> Option<InstanceKey> {
        let Some(forwarded) = &self.forwarded else {
            return fact(request.client());
        };
        match request.forwarded(&forwarded.header).next()? {
            Ok(address) => fact(Some(address)),
            Err(Malformed) => forwarded.fallback.then(InstanceKey::invalid),
        }
    }
}

/// Appends each of `values` to each of the `keys` so far.
fn combine(
    keys: Option<Vec<InstanceKey>>,
    mut values: Vec<InstanceKey>,
    invalid: impl FnOnce() -> InstanceKey,
) -> Vec<InstanceKey> {
    let so_far = keys.as_ref().map_or(1, Vec::len);
    if values.len() > MAX_VALUES || values.len() * so_far > MAX_KEYS {
        values = vec![invalid()];
    }
    let Some(keys) = keys else { return values };
    keys.iter()
        .flat_map(|key| values.iter().map(|value| key.followed_by(value)))
        .collect()
}

/// The first address of its system's range, or where that is unknown, of its /24 or /48: the
/// smallest networks that are routed on the internet.
fn network(request: &Request, address: IpAddr) -> Option<InstanceKey> {
    let first = match request.network(Some(address)) {
        Some(network) => network.first,
        None => match client_network(address, 48) {
            (first @ IpAddr::V6(_), _) => first,
            (v4, _) => ipnet::IpNet::new(v4, 24).ok()?.network(),
        },
    };
    Some(InstanceKey::address(first, 128))
}

impl Text {
    #[inline(never)]
    fn values(
        &self,
        steps: &[Transform],
        shown_bytes: usize,
        request: &Request,
        invalid: impl FnOnce() -> InstanceKey,
    ) -> Result<Vec<InstanceKey>, NeedsBody> {
        let key = |value: &[u8]| {
            InstanceKey::text_showing(&transform(steps, Cow::Borrowed(value)), shown_bytes)
        };
        let mut keys: Vec<InstanceKey> = match self {
            Self::Path => request.path().map(key).into_iter().collect(),
            Self::PathSegment(index) => {
                let segments = super::segment::readings(request.path().unwrap_or_default(), *index);
                segments.iter().map(|segment| key(segment)).collect()
            }
            Self::Query if request.query().is_empty() => Vec::new(),
            Self::Query => vec![key(request.query())],
            Self::Header(name) if name == X_FORWARDED_FOR => request
                .forwarded_for_as_sent()
                .into_iter()
                .map(key)
                .collect(),
            Self::Header(name) => request
                .headers()
                .alike(name)
                .map(|(_, value)| key(value))
                .collect(),
            Self::Cookie(name) => request
                .cookies()
                .filter(|(found, _)| *found == name.as_bytes())
                .map(|(_, value)| key(value))
                .collect(),
            Self::QueryArgument(name) => query::values(request.query(), name.as_bytes())
                .map(key)
                .collect(),
            Self::BasicUser => basic::users(request).map(|user| key(&user)).collect(),
            Self::Claim(name) => request.claim(name).iter().map(|value| key(value)).collect(),
            Self::Argument(name, oversize_is_invalid) => {
                let (body, values) = (request.body()?, request.arguments(name)?);
                let is_unreadable = body.oversize && *oversize_is_invalid || is_compressed(request);
                let keys = values.iter().map(|value| key(value));
                keys.chain(is_unreadable.then(invalid)).collect()
            }
        };
        keys.sort_unstable();
        keys.dedup();
        Ok(keys)
    }
}

/// Some origins inflate a request's body, and we do not.
fn is_compressed(request: &Request) -> bool {
    let mut encodings = request.headers().values("content-encoding");
    encodings.any(|encoding| !encoding.is_empty() && !encoding.eq_ignore_ascii_case(b"identity"))
}
