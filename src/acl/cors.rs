//! `Settings.Cors`: lets pages on other origins read our refusals.
//!
//! The origin's own responses, and its answers to preflights, are not changed.

use super::Reply;
use crate::request::Request;

/// Headers that are added to a refusal after it has been made, and that a page may want to read.
const ALWAYS_EXPOSED: &str = "retry-after, ratelimit, ratelimit-policy, grpc-status, grpc-message";
const ALLOW_ORIGIN: &str = "access-control-allow-origin";
/// A longer method or list of headers in a preflight is not repeated in the answer.
const MAX_REPEATED_BYTES: usize = 4096;

/// The origins whose pages may read refusals.
pub(crate) struct Cors {
    pub origins: Vec<OriginPattern>,
}

/// One entry of `AllowOrigins`, in lower case and without a default port.
#[derive(Debug, PartialEq)]
pub(crate) enum OriginPattern {
    /// `*`. As in CORS itself, this does not cover requests with credentials.
    Any,
    /// `https://app.example.com`.
    Exactly(String),
    /// `https://*.example.com`, as the text before and after the `*`.
    Subdomains { prefix: String, suffix: String },
}

impl OriginPattern {
    /// Whether the pattern names this origin. `Any` names none.
    fn names(&self, origin: &str) -> bool {
        let is_in_host_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        match self {
            Self::Any => false,
            Self::Exactly(allowed) => allowed == origin,
            Self::Subdomains { prefix, suffix } => origin
                .strip_prefix(prefix.as_str())
                .and_then(|rest| rest.strip_suffix(suffix.as_str()))
                .is_some_and(|labels| !labels.is_empty() && labels.bytes().all(is_in_host_name)),
        }
    }
}

impl Cors {
    /// Whether the request is a preflight from an allowed origin. A browser's has no body.
    pub(crate) fn is_preflight(&self, request: &Request) -> bool {
        request.method() == Some(b"OPTIONS")
            && request.header("access-control-request-method").is_some()
            && !request.declares_body()
            && self.allowed_origin(request).is_some()
    }

    /// Adds the headers that let the page read `reply`, if the page's origin is allowed.
    ///
    /// A page never sees the answer to a preflight, so a refused preflight is answered with 204.
    /// The browser then sends the real request, which the rules judge by itself.
    pub(crate) fn make_readable(&self, reply: &mut Reply, request: &Request) {
        let is_preflight = self.is_preflight(request);
        if is_preflight {
            *reply = preflight_answer(request);
        } else if reply.headers.iter().any(|(name, _)| name == ALLOW_ORIGIN) {
            // The rule's custom response has CORS headers of its own.
            return;
        }
        let mut added = vec![("vary", "Origin".to_owned())];
        if let Some(origin) = self.allowed_origin(request) {
            added.push((ALLOW_ORIGIN, origin.into()));
            if origin != "*" {
                added.push(("access-control-allow-credentials", "true".into()));
            }
            if !is_preflight {
                added.push(("access-control-expose-headers", exposed_headers(reply)));
            }
        }
        let added = added.into_iter().map(|(name, value)| (name.into(), value));
        reply.headers.extend(added);
    }

    /// The value for `Access-Control-Allow-Origin`, or `None` if the request's origin is not allowed.
    fn allowed_origin<'r>(&self, request: &'r Request) -> Option<&'r str> {
        let origin = str::from_utf8(request.header("origin")?).ok()?;
        if self.origins.iter().any(|pattern| pattern.names(origin)) {
            return Some(origin);
        }
        self.origins.contains(&OriginPattern::Any).then_some("*")
    }
}

fn exposed_headers(reply: &Reply) -> String {
    let mut names: Vec<_> = ALWAYS_EXPOSED.split(", ").collect();
    for (name, _) in &reply.headers {
        if !names.contains(&name.as_str()) {
            names.push(name);
        }
    }
    names.join(", ")
}

/// Allows what the preflight asks for. The browser must not cache this, because the origin's own
/// policy applies again as soon as preflights reach it.
fn preflight_answer(request: &Request) -> Reply {
    let mut reply = Reply::new(204).header("access-control-max-age", "0");
    for (asked, allowed) in [
        (
            "access-control-request-method",
            "access-control-allow-methods",
        ),
        (
            "access-control-request-headers",
            "access-control-allow-headers",
        ),
    ] {
        if let Some(names) = request.header(asked).and_then(list_of_tokens) {
            reply = reply.header(allowed, names);
        }
    }
    reply
}

fn list_of_tokens(value: &[u8]) -> Option<&str> {
    let is_allowed =
        |byte: &u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~, ".contains(byte);
    let is_list = value.len() <= MAX_REPEATED_BYTES && value.iter().all(is_allowed);
    str::from_utf8(value).ok().filter(|_| is_list)
}
