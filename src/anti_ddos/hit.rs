//! What the model keeps of a request: its kind, and a hash of its URL.

use std::hash::Hasher;

use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;

use crate::request::Request;
use crate::request::url::{has_asset_extension, host_and_path};
use crate::{Micros, SECOND};

/// Of a longer path or query, only this much is hashed.
const MAX_TEXT: usize = 512;
/// Under paths that end so, the query says which page is meant.
const SCRIPT_ENDINGS: [&[u8]; 6] = [b".php", b".cgi", b".asp", b".aspx", b".jsp", b".pl"];
/// Under any path, these arguments do.
const PAGE_ARGUMENTS: [&[u8]; 9] = [
    b"id=",
    b"item=",
    b"p=",
    b"page=",
    b"product=",
    b"q=",
    b"query=",
    b"search=",
    b"title=",
];
/// Newsletters and advertisements add arguments that start so, with a value for each reader.
const TRACKING_ARGUMENTS: [&[u8]; 12] = [
    b"utm_", b"mc_", b"_hs", b"mkt_", b"ck_", b"_kx", b"fbclid", b"gclid", b"gbraid", b"wbraid",
    b"msclkid", b"ttclid",
];

/// Where a request says that it came from.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Referrer {
    None,
    OtherHost,
    SameHost,
}

/// One request. Pages sort before assets, and then by time, so an address's least hit is where it
/// landed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Hit {
    /// It is for a style sheet, script, font or image. Any other request is for a page.
    pub is_asset: bool,
    /// In seconds since 1970.
    pub time: u32,
    /// Its `Referer`.
    pub referrer: Referrer,
    /// A hash of the host, the path, and the arguments that name a page.
    pub page: u32,
}

impl Hit {
    /// Describes a request.
    pub(super) fn of(request: &Request, now: Micros) -> Self {
        let host = request.header("host").unwrap_or_default();
        let referrer = match request.header("referer") {
            None | Some(b"") => Referrer::None,
            Some(url) if matches!(host_and_path(url), [from, _] if from == host) => {
                Referrer::SameHost
            }
            Some(_) => Referrer::OtherHost,
        };
        Self {
            is_asset: is_asset(request),
            time: (now / SECOND) as u32,
            referrer,
            page: page_hash(host, request),
        }
    }
}

/// Whether the request is for something that a browser fetches by itself, to show a page.
pub(super) fn is_asset(request: &Request) -> bool {
    has_asset_extension(request.path().unwrap_or_default()) && request.method() == Some(b"GET")
}

/// The query is left out where it can be, so that a link with an id for each reader is one page.
fn page_hash(host: &[u8], request: &Request) -> u32 {
    let path = request.path().unwrap_or_default();
    let mut hasher = SipHasher13::new();
    hasher.write(start_of(host));
    hasher.write(start_of(path));
    let is_script = SCRIPT_ENDINGS.iter().any(|ending| path.ends_with(ending));
    for argument in start_of(request.query()).split(|&byte| byte == b'&') {
        let is_among = |names: &[&[u8]]| names.iter().any(|name| argument.starts_with(name));
        if is_among(&PAGE_ARGUMENTS) || is_script && !is_among(&TRACKING_ARGUMENTS) {
            hasher.write(argument);
        }
    }
    hasher.finish() as u32
}

fn start_of(text: &[u8]) -> &[u8] {
    text.get(..MAX_TEXT).unwrap_or(text)
}
