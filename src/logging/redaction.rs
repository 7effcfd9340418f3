//! Which of a request's values log records and listings show.
//!
//! No list can name every header or argument that holds a secret, so the lists here name those that
//! do not. Any other value becomes a short keyed hash, by which equal values still look equal.

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::BTreeSet;

use siphasher::sip::SipHasher13;

use super::secret_text::{announces_secret, is_page_name, looks_secret};
use crate::rate::key::{InstanceKey, Value};
use crate::rate::part::{KeyPart, Text};
use crate::request::credentials::is_name_of_credential;
use crate::request::form::percent_decode;
use crate::request::split_once;
use crate::store::Store;

const REDACTED: &str = "REDACTED";
/// More than a record shows of any text, so what follows need not be redacted.
const MAX_SHOWN: usize = 2048;

/// Separated by spaces. A final `*` stands for any ending.
const HARMLESS_HEADERS: &str = "accept accept-charset accept-encoding accept-language \
    access-control-request-* cache-control cf-connecting-ip cf-ipcountry cf-ray connection \
    content-encoding content-length content-type dnt expect forwarded grpc-timeout host \
    if-modified-since origin pragma priority range sec-ch-ua* sec-fetch-* sec-gpc sec-purpose \
    signature-agent te traceparent transfer-encoding true-client-ip upgrade \
    upgrade-insecure-requests user-agent via x-envoy-external-address x-envoy-internal \
    x-forwarded-for x-forwarded-host x-forwarded-port x-forwarded-proto x-real-ip x-request-id \
    x-requested-with";
/// These are shown as the request's own path and query are.
const URL_HEADERS: &str = "referer x-envoy-original-path x-forwarded-uri x-original-uri";
/// Even these are hashed if the value looks like a secret.
const HARMLESS_ARGUMENTS: &str = "category format lang limit locale offset order page paged \
    per_page q search service sort tab tag utm_* v ver version";

/// What one web ACL hides.
pub(crate) struct Redaction {
    /// `Logging.Show`, and the headers that `Settings` takes facts about the client from. In lower case.
    pub shown: BTreeSet<String>,
    /// These five are from `DataProtectionConfig`. What they name gets not even a hash.
    pub headers: Names,
    pub cookies: Names,
    pub arguments: Names,
    pub query: bool,
    pub body: bool,
    /// Without a secret key, whoever reads the log could try guesses at a password against its hash.
    hash_key: Cell<Option<[u8; 16]>>,
}

#[derive(Default)]
pub(crate) struct Names {
    pub all: bool,
    /// In lower case.
    pub listed: Vec<String>,
}

impl Names {
    fn has(&self, name: &str) -> bool {
        self.all || self.listed.iter().any(|listed| listed == name)
    }
}

impl Default for Redaction {
    /// Outside a proxy, each run has a key of its own.
    fn default() -> Self {
        #[cfg(not(feature = "tools"))]
        let hash_key = None;
        #[cfg(feature = "tools")]
        let hash_key = {
            use std::hash::{BuildHasher, RandomState};
            let half = || u128::from(RandomState::new().hash_one(()));
            Some((half() << 64 | half()).to_le_bytes())
        };
        Self {
            shown: BTreeSet::new(),
            headers: Names::default(),
            cookies: Names::default(),
            arguments: Names::default(),
            query: false,
            body: false,
            hash_key: hash_key.into(),
        }
    }
}

impl Redaction {
    /// Gives up this run's own key, so that [`Redaction::share_key`] takes the proxy's.
    pub(crate) fn await_shared_key(&self) {
        self.hash_key.set(None);
    }

    /// Takes the key that all workers agree on, and in a fleet all proxies, unless it has a key.
    pub(crate) fn share_key(&self, store: &mut Store) {
        let shared = || store.derived_key("redaction").ok();
        self.hash_key.set(self.hash_key.get().or_else(shared));
    }

    /// A value has the same hash wherever it is found, a rate rule's key included.
    fn hashed(&self, value: &[u8]) -> Vec<u8> {
        let key = InstanceKey::text(value);
        let stored = key.stored_values().next().map(|(_, stored)| stored);
        self.hash_of_stored(stored.unwrap_or_default()).into()
    }

    fn hash_of_stored(&self, stored: &[u8]) -> String {
        match self.hash_key.get() {
            _ if stored.is_empty() => String::new(),
            Some(key) => {
                let hash = SipHasher13::new_with_key(&key).hash(stored) as u32;
                format!("{REDACTED}:{hash:08x}")
            }
            None => REDACTED.into(),
        }
    }

    pub(crate) fn header<'a>(&self, name: &[u8], value: &'a [u8]) -> Cow<'a, [u8]> {
        let name = String::from_utf8_lossy(name);
        if self.headers.has(&name) {
            REDACTED.as_bytes().into()
        } else if is_among(HARMLESS_HEADERS, &name) || self.shown.contains(&*name) {
            value.into()
        } else if is_among(URL_HEADERS, &name) {
            self.url(value).into()
        } else {
            self.hashed(value).into()
        }
    }

    /// A rule may insert a secret, by which the origin knows that a request came through the filter.
    pub(crate) fn inserted_header<'a>(&self, name: &str, value: &'a str) -> Cow<'a, str> {
        if self.may_be_credential(name, value.as_bytes()) {
            String::from_utf8_lossy(&self.hashed(value.as_bytes()))
                .into_owned()
                .into()
        } else {
            value.into()
        }
    }

    fn may_be_credential(&self, name: &str, value: &[u8]) -> bool {
        !self.shown.contains(name)
            && (is_name_of_credential(name.as_bytes()) || looks_secret(value))
    }

    /// A whole URL, or a path with its query. A user's name and password, and a fragment, are left out.
    pub(crate) fn url(&self, url: &[u8]) -> Vec<u8> {
        let (mut path, query) = split_once(split_once(url, b'#').0, b'?');
        let mut shown = Vec::new();
        if let (scheme, Some([b'/', b'/', rest @ ..])) = split_once(path, b':')
            && !scheme.contains(&b'/')
        {
            let authority = split_once(rest, b'/').0;
            let host = authority.rsplit(|&byte| byte == b'@').next();
            shown = [scheme, b"://", host.unwrap_or_default()].concat();
            path = rest.get(authority.len()..).unwrap_or_default();
        }
        shown.extend(self.path(path));
        if let Some(query) = query {
            shown.push(b'?');
            shown.extend(self.query(query));
        }
        shown
    }

    pub(crate) fn path(&self, path: &[u8]) -> Vec<u8> {
        let mut is_announced = false;
        map_pieces(path, b'/', |piece| {
            let (segment, parameters) = split_once(piece, b';');
            let decoded = percent_decode(segment);
            let is_secret = is_announced && !is_page_name(&decoded) || looks_secret(&decoded);
            is_announced |= announces_secret(&decoded);
            let mut shown = if is_secret {
                self.hashed(segment)
            } else {
                segment.into()
            };
            if let Some(parameters) = parameters {
                shown.push(b';');
                shown.extend(map_pieces(parameters, b';', |parameter| {
                    match split_once(parameter, b'=') {
                        (name, Some(value)) => {
                            [&self.name(name), &b"="[..], &self.hashed(value)].concat()
                        }
                        (value, None) => self.hashed(value),
                    }
                }));
            }
            shown
        })
    }

    pub(crate) fn query(&self, query: &[u8]) -> Vec<u8> {
        if self.query && !query.is_empty() {
            return REDACTED.into();
        }
        map_pieces(query, b'&', |argument| {
            let (name, Some(value)) = split_once(argument, b'=') else {
                return self.name(argument);
            };
            let decoded = String::from_utf8_lossy(&percent_decode(name)).to_ascii_lowercase();
            let is_harmless =
                || is_among(HARMLESS_ARGUMENTS, &decoded) && !looks_secret(&percent_decode(value));
            let shown = if self.arguments.has(&decoded) {
                REDACTED.into()
            } else if self.shown.contains(&decoded) || is_harmless() {
                value.into()
            } else {
                self.hashed(value)
            };
            [&self.name(name), &b"="[..], &shown].concat()
        })
    }

    /// A token may stand where an argument's name does, as in `/download?TOKEN`.
    fn name(&self, name: &[u8]) -> Vec<u8> {
        if looks_secret(&percent_decode(name)) {
            self.hashed(name)
        } else {
            name.into()
        }
    }

    /// Each value of an instance's key. It shows unless it is a cookie or may be a credential.
    pub(crate) fn key(&self, parts: &[KeyPart], key: &InstanceKey) -> Vec<String> {
        let show = |(part, (value, stored)): (&KeyPart, (Value, &[u8]))| match value {
            Value::Text { .. } if self.is_protected(part) => REDACTED.into(),
            Value::Text { start, is_cut } => match self.key_text(part, start, is_cut) {
                Some(text) => String::from_utf8_lossy(&text).into(),
                None => self.hash_of_stored(stored),
            },
            _ => value.to_string(),
        };
        parts.iter().zip(key.stored_values()).map(show).collect()
    }

    /// Whether `DataProtectionConfig` names where a key's value comes from.
    fn is_protected(&self, part: &KeyPart) -> bool {
        let has_argument =
            |name: &str| self.query || self.arguments.has(&name.to_ascii_lowercase());
        part.alternatives().iter().any(|part| match part {
            KeyPart::Text(Text::Header(name), _) => self.headers.has(name),
            KeyPart::Text(Text::Cookie(name), _) => self.cookies.has(&name.to_ascii_lowercase()),
            KeyPart::Text(Text::QueryArgument(name), _) => has_argument(name),
            KeyPart::Text(Text::Argument(name, _), _) => self.body || has_argument(name),
            _ => false,
        })
    }

    /// `None` if the whole value is to be hashed.
    fn key_text(&self, part: &KeyPart, start: &[u8], is_cut: bool) -> Option<Vec<u8>> {
        let source = match part {
            KeyPart::Text(source, _) => source,
            KeyPart::Session(_) => return None,
            _ => return Some(start.into()),
        };
        let is_secret = match source {
            Text::Path if is_cut => {
                // Too little may be left of the last segment to tell whether it is a secret.
                let whole = start.iter().rposition(|&byte| byte == b'/')?;
                return Some([&self.path(start.get(..whole)?), &b"/"[..]].concat());
            }
            Text::Path => return Some(self.path(start)),
            Text::Query => return Some(self.query(start)),
            Text::Header(name) if is_among(URL_HEADERS, name) => return Some(self.url(start)),
            Text::Header(name) if is_among(HARMLESS_HEADERS, name) => false,
            // git and other tools send a token in the place of the user's name.
            Text::PathSegment(_) | Text::BasicUser => looks_secret(start),
            // Its issuer has made it to be read, and a subject is often a random id.
            Text::Claim(name) => self.may_be_credential(&name.to_ascii_lowercase(), b""),
            Text::Cookie(name) => !self.shown.contains(&name.to_ascii_lowercase()),
            Text::Header(name) if name == "cookie" => true,
            Text::Header(name) | Text::QueryArgument(name) | Text::Argument(name, _) => {
                self.may_be_credential(&name.to_ascii_lowercase(), start)
            }
        };
        (!is_secret).then(|| start.into())
    }
}

fn is_among(list: &str, name: &str) -> bool {
    list.split(' ')
        .any(|listed| match listed.strip_suffix('*') {
            Some(start) => name.starts_with(start),
            None => name == listed,
        })
}

/// Changes each piece between separators, until the result is longer than any record shows.
fn map_pieces(text: &[u8], separator: u8, mut show: impl FnMut(&[u8]) -> Vec<u8>) -> Vec<u8> {
    let mut shown = Vec::new();
    for piece in text.split(|&byte| byte == separator) {
        if shown.len() > MAX_SHOWN {
            break;
        }
        shown.extend(show(piece));
        shown.push(separator);
    }
    shown.pop();
    shown
}
