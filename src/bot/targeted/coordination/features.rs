//! What the model keeps of a request: a few hashes, and none of its text.

use std::hash::Hasher;

use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;

use crate::request::url::{has_asset_extension, host_and_path};
use crate::request::{Fingerprint, Request, split_once};

/// Of longer values, only this much is hashed.
const MAX_TEXT: usize = 512;

/// The order of these headers depends on the client's software. Other headers vary from request to
/// request.
const ORDERED_HEADERS: [&[u8]; 9] = [
    b"accept",
    b"accept-encoding",
    b"accept-language",
    b"connection",
    b"sec-ch-ua",
    b"sec-fetch-mode",
    b"te",
    b"upgrade-insecure-requests",
    b"user-agent",
];

/// Hashes of the parts of a request. They are not keyed: a collision gains a client nothing that
/// copying the text would not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Features {
    /// The user agent.
    pub agent: u32,
    /// What stays when a client changes its user agent: the order of its headers, its languages
    /// and encodings, its TLS fingerprint, and what the challenge found out about its device.
    pub build: u32,
    /// The host and path.
    pub page: u32,
    /// The host and the path's first directory.
    pub section: u32,
    /// The referrer's host and path, hashed in the same way as `page`.
    pub referrer: u32,
    /// The method is none of GET, HEAD and OPTIONS.
    pub is_submission: bool,
}

impl Features {
    /// `None` for an asset: something that a browser fetches by itself, to show a page.
    pub(crate) fn of(request: &Request, device: u32) -> Option<Self> {
        let method = request.method().unwrap_or_default();
        let path = request.path().unwrap_or_default();
        let (mut agent, mut referrer, mut host) = (&b""[..], &b""[..], &b""[..]);
        let mut build = SipHasher13::new();
        for (name, value) in request.headers().iter() {
            match name {
                b"user-agent" => agent = value,
                b"referer" => referrer = value,
                b"host" => host = value,
                b"accept-language" | b"accept-encoding" => write(&mut build, value),
                _ => {}
            }
            if let Some(known) = ORDERED_HEADERS.iter().position(|known| *known == name) {
                build.write(&[known as u8]);
            }
        }
        if method == b"GET" && is_asset(path, !referrer.is_empty()) {
            return None;
        }
        let tls = request.fingerprint(Fingerprint::Ja4);
        write(&mut build, tls.unwrap_or_default());
        build.write(&device.to_le_bytes());
        let directory = match split_once(path.get(1..).unwrap_or_default(), b'/') {
            (directory, Some(_)) => directory,
            (_, None) => b"",
        };
        Some(Self {
            agent: hash(&[agent]),
            build: build.finish() as u32,
            page: hash(&[host, path]),
            section: hash(&[host, directory]),
            referrer: hash(&host_and_path(referrer)),
            is_submission: !matches!(method, b"GET" | b"HEAD" | b"OPTIONS"),
        })
    }
}

/// Whether a browser would fetch this by itself. Icons count even without a referrer, since
/// browsers send none for them.
fn is_asset(path: &[u8], has_referrer: bool) -> bool {
    path == b"/favicon.ico"
        || path.starts_with(b"/apple-touch-icon")
        || has_referrer && has_asset_extension(path)
}

fn hash(texts: &[&[u8]]) -> u32 {
    let mut hasher = SipHasher13::new();
    texts.iter().for_each(|text| write(&mut hasher, text));
    hasher.finish() as u32
}

fn write(hasher: &mut SipHasher13, text: &[u8]) {
    hasher.write(text.get(..MAX_TEXT).unwrap_or(text));
    hasher.write(b"\n");
}
