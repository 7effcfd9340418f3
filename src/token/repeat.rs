//! Makes the request that follows a challenge look to the origin like the request that was challenged.
//!
//! When the challenge page reloads itself, some browsers treat that as a request from the site's own
//! page: they add `SameSite=Strict` cookies, and send `Sec-Fetch-Site: same-origin` and the page's URL
//! as `Referer`. A link on a stranger's page could then act as the logged-in user. To prevent that:
//!
//! 1. The page is told what the first request was like ([`FirstRequest`]).
//! 2. `web/repeat.js` puts that in a cookie that lasts for one navigation ([`RepeatCookie`]).
//! 3. The filter corrects the repeated request, and the redirects that follow it ([`header_changes`]).
//!
//! The cookie is not authenticated, and a page on a sibling subdomain could set one. So a correction
//! never makes a request more trusted: it only removes cookies, lowers `Sec-Fetch-Site`, and replaces
//! a `Referer` that names this very host, or adds one that names another. The new `Referer` comes from the cookie, so it is no better
//! evidence of where a visitor came from than any other `Referer`.

#[cfg(test)]
mod tests;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use memchr::memmem;
use sha2::{Digest, Sha256};
use siphasher::sip::SipHasher13;

use super::COOKIE;
use super::request_kind::only_reads;
use crate::page::accepts_html;
use crate::request::{Request, split_once};

/// A random suffix follows, so that each tab has a cookie of its own.
const COOKIE_PREFIX: &[u8] = b"ratewall-repeat-";
/// How many tabs can repeat a request at the same moment.
const MAX_REPEAT_COOKIES: usize = 32;
/// As many cookies as browsers keep for one domain.
const MAX_COOKIE_NAMES: usize = 180;
/// In place of a list of cookie names: the browser withheld none.
const ALL_COOKIES: &str = "*";
/// The values of `Sec-Fetch-Site`, from the least trusted to the most.
const FETCH_SITES: [&str; 4] = ["cross-site", "same-site", "none", "same-origin"];

/// What the challenge page is told about the request that it answers.
pub(super) struct FirstRequest {
    /// Whether the method is GET or HEAD, which the page repeats without asking.
    pub(super) is_get: bool,
    /// One of [`FETCH_SITES`], or empty if the request does not say.
    pub(super) fetch_site: &'static str,
    /// [`cookie_name_hashes`], or [`ALL_COOKIES`].
    pub(super) cookie_names: String,
}

impl FirstRequest {
    pub(super) fn of(request: &Request) -> Self {
        let has_own_origin = || {
            let origin = request.header("origin");
            origin.and_then(|origin| target_on_own_host(origin, request)) == Some(b"")
        };
        let fetch_site = match request.header("sec-fetch-site") {
            Some(value) => trust_of(value).and_then(|trust| FETCH_SITES.get(trust).copied()),
            // Browsers send no Sec-Fetch-* over plain HTTP, but a form's POST still has an Origin.
            None => has_own_origin().then_some("same-origin"),
        };
        Self {
            is_get: only_reads(request),
            fetch_site: fetch_site.unwrap_or_default(),
            cookie_names: match fetch_site {
                Some("same-origin") => ALL_COOKIES.into(),
                _ => cookie_name_hashes(request),
            },
        }
    }
}

/// Eight hexadecimal digits for the name of each of a request's cookies. Hashes keep the names of
/// `HttpOnly` cookies, and any text that a client chose, out of the page.
pub(super) fn cookie_name_hashes(request: &Request) -> String {
    let names = request.cookies().map(|(name, _)| name);
    names
        .filter(|name| !is_our_cookie(name))
        .take(MAX_COOKIE_NAMES)
        .map(|name| format!("{:08x}", name_hash(name)))
        .collect()
}

/// A request header to set, or with no value, to remove.
pub struct HeaderChange {
    /// In lower case.
    pub name: &'static str,
    /// Replaces all of the header's values.
    pub value: Option<Vec<u8>>,
}

/// The changes to make before a request is forwarded. There are none unless it has a repeat cookie.
pub(crate) fn header_changes(request: &Request) -> Vec<HeaderChange> {
    let mut lines = request.headers().values("cookie");
    if !lines.any(|line| memmem::find(line, COOKIE_PREFIX).is_some()) {
        return Vec::new();
    }
    let mut repeats: Vec<RepeatCookie> = request
        .cookies()
        .filter(|(name, _)| name.starts_with(COOKIE_PREFIX))
        .take(MAX_REPEAT_COOKIES)
        .filter_map(|(_, value)| RepeatCookie::parse(value))
        .collect();
    let target = target_hash(request.header(":path").unwrap_or_default());
    let is_first_hop = repeats.iter().any(|repeat| repeat.target == target);
    if is_first_hop {
        repeats.retain(|repeat| repeat.target == target);
    } else {
        repeats.retain(|repeat| repeat.may_have_redirected_to(request));
    }
    // If several tabs repeat the same URL, the least trusted of their first requests decides.
    let least_trusted = repeats.iter().min_by_key(|repeat| repeat.trust);
    let mut changes = vec![cookie_change(request, &repeats, is_first_hop)];
    changes.extend(least_trusted.and_then(|repeat| repeat.fetch_site_change(request)));
    changes.extend(least_trusted.and_then(|repeat| repeat.referer_change(request)));
    changes
}

/// The Cookie header without the repeat cookies, and without those that the browser had withheld.
fn cookie_change(request: &Request, repeats: &[RepeatCookie], is_first_hop: bool) -> HeaderChange {
    let lines = request.headers().values("cookie");
    let cookies: Vec<(&[u8], &[u8])> = lines
        .flat_map(|line| line.split(|&byte| byte == b';'))
        .map(<[u8]>::trim_ascii)
        .filter(|cookie| !cookie.is_empty() && !cookie.starts_with(COOKIE_PREFIX))
        .map(|cookie| (split_once(cookie, b'=').0.trim_ascii(), cookie))
        .collect();
    let present = NameHashes::new(cookies.iter().map(|(name, _)| name_hash(name)).collect());
    let was_withheld = |name: &[u8]| {
        let hash = name_hash(name);
        repeats.iter().any(|repeat| {
            // Counted, because cookies for different paths can have the same name.
            let is_new = |sent: &NameHashes| present.count(hash) > sent.count(hash);
            // A redirect may have set a cookie, which a later hop must keep.
            repeat.sent.as_ref().is_some_and(is_new)
                && (is_first_hop || repeat.withheld.count(hash) > 0)
        })
    };
    let kept: Vec<&[u8]> = cookies
        .iter()
        .filter(|(name, _)| is_our_cookie(name) || !was_withheld(name))
        .map(|(_, cookie)| *cookie)
        .collect();
    HeaderChange {
        name: "cookie",
        value: (!kept.is_empty()).then(|| kept.join(&b"; "[..])),
    }
}

/// The cookie that `web/repeat.js` sets: `1|target|fetch site|sent|withheld|referer in base64`, and
/// then `|add-referer` if the browser will send none.
struct RepeatCookie {
    /// The [`target_hash`] of the challenged URL.
    target: u32,
    /// The first request's `Sec-Fetch-Site`, as an index into [`FETCH_SITES`].
    trust: Option<usize>,
    /// The cookies of the first request. `None` if the browser withheld none.
    sent: Option<NameHashes>,
    /// The cookies that came with the page's own calls, but not with the first request.
    withheld: NameHashes,
    /// The first request's `Referer`, or empty.
    referer: Vec<u8>,
    /// Whether the request is repeated in a way that has no `Referer`.
    adds_referer: bool,
}

impl RepeatCookie {
    fn parse(value: &[u8]) -> Option<Self> {
        let fields: Vec<&str> = str::from_utf8(value).ok()?.splitn(7, '|').collect();
        let [
            "1",
            target,
            fetch_site,
            sent,
            withheld,
            referer,
            ref flags @ ..,
        ] = *fields
        else {
            return None;
        };
        let referer = STANDARD.decode(referer).ok()?;
        Some(Self {
            target: u32::from_str_radix(target, 16).ok()?,
            trust: trust_of(fetch_site.as_bytes()),
            sent: match sent {
                ALL_COOKIES => None,
                hashes => Some(NameHashes::parse(hashes)?),
            },
            withheld: NameHashes::parse(withheld)?,
            referer: referer
                .iter()
                .all(u8::is_ascii_graphic)
                .then_some(referer)?,
            adds_referer: flags == ["add-referer"],
        })
    }

    /// Whether a request for another URL may be a redirect of the repeated request, and not
    /// something that another tab does at the same moment. A redirect keeps the `Referer` or drops it.
    fn may_have_redirected_to(&self, request: &Request) -> bool {
        let is_navigation = match request.header("sec-fetch-mode") {
            Some(mode) => mode == b"navigate",
            None => accepts_html(request),
        };
        let is_typed = request.header("sec-fetch-site") == Some(b"none");
        let has_same_referer = request.header("referer").is_none_or(|referer| {
            referer == self.referer
                || target_on_own_host(referer, request).is_some_and(|target| {
                    // A redirect's Referrer-Policy can cut the Referer down to the origin.
                    target == b"/" || target_hash(target) == self.target
                })
        });
        is_navigation && !is_typed && has_same_referer
    }

    fn fetch_site_change(&self, request: &Request) -> Option<HeaderChange> {
        let (first, current) = (self.trust?, trust_of(request.header("sec-fetch-site")?)?);
        let value = FETCH_SITES.get(first).filter(|_| first < current)?;
        Some(HeaderChange {
            name: "sec-fetch-site",
            value: Some(value.as_bytes().into()),
        })
    }

    fn referer_change(&self, request: &Request) -> Option<HeaderChange> {
        let is_own = |url| target_on_own_host(url, request).is_some();
        let must_change = match request.header("referer") {
            Some(referer) => is_own(referer),
            None => {
                self.adds_referer && self.referer.starts_with(b"http") && !is_own(&self.referer)
            }
        };
        must_change.then(|| HeaderChange {
            name: "referer",
            value: (!self.referer.is_empty()).then(|| self.referer.clone()),
        })
    }
}

/// Hashes of cookie names, sorted, with repeats.
struct NameHashes(Vec<u32>);

impl NameHashes {
    fn new(mut hashes: Vec<u32>) -> Self {
        hashes.sort_unstable();
        Self(hashes)
    }

    fn parse(text: &str) -> Option<Self> {
        let hash = |digits| u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok();
        let hashes = text.as_bytes().chunks(8).take(MAX_COOKIE_NAMES).map(hash);
        hashes.collect::<Option<_>>().map(Self::new)
    }

    fn count(&self, hash: u32) -> usize {
        let end = self.0.partition_point(|other| *other <= hash);
        end - self.0.partition_point(|other| *other < hash)
    }
}

fn is_our_cookie(name: &[u8]) -> bool {
    name == COOKIE.as_bytes() || name.starts_with(COOKIE_PREFIX)
}

fn trust_of(fetch_site: &[u8]) -> Option<usize> {
    FETCH_SITES
        .iter()
        .position(|value| value.as_bytes() == fetch_site)
}

/// It needs no key. A collision keeps a cookie that would be removed, and only someone who can
/// already set this site's cookies could arrange one.
fn name_hash(name: &[u8]) -> u32 {
    SipHasher13::new().hash(name) as u32
}

/// The first 32 bits of the SHA-256 of a path and query, which the page can compute too.
fn target_hash(target: &[u8]) -> u32 {
    let [a, b, c, d, ..]: [u8; 32] = Sha256::digest(target).into();
    u32::from_be_bytes([a, b, c, d])
}

/// The path and query of a URL, if its host and port are those of the request.
fn target_on_own_host<'a>(url: &'a [u8], request: &Request) -> Option<&'a [u8]> {
    let rest = url
        .strip_prefix(b"https://")
        .or(url.strip_prefix(b"http://"))?;
    let (authority, target) =
        rest.split_at_checked(memchr::memchr(b'/', rest).unwrap_or(rest.len()))?;
    authority
        .eq_ignore_ascii_case(request.header("host")?)
        .then_some(target)
}
