//! Which of a request's values stay out of the log.

use std::borrow::Cow;

use crate::rate::key::Value;
use crate::rate::part::{KeyPart, Text};
use crate::request::form::percent_decode;
use crate::request::split_once;

const REDACTED: &str = "REDACTED";
/// More than a record shows of any text, so what follows need not be searched.
const MAX_SEARCHED: usize = 2048;

/// A header or argument with one of these anywhere in its name is taken for a secret.
const SECRET_PARTS: [&str; 17] = [
    "assertion",
    "auth",
    "cert",
    "cookie",
    "credential",
    "csrf",
    "jwt",
    "key",
    "oidc",
    "pass",
    "pwd",
    "saml",
    "secret",
    "sess",
    "signature",
    "token",
    "xsrf",
];
/// These are too short to look for within other words.
const SECRET_WORDS: [&str; 6] = ["code", "otp", "pin", "sid", "sig", "ticket"];

/// What `DataProtectionConfig` adds to the names above.
#[derive(Default)]
pub(crate) struct Redaction {
    pub headers: Names,
    pub arguments: Names,
    pub query: bool,
    pub body: bool,
}

#[derive(Default)]
pub(crate) struct Names {
    pub all: bool,
    /// In lower case.
    pub listed: Vec<String>,
}

impl Names {
    fn hides(&self, name: &[u8]) -> bool {
        let name = String::from_utf8_lossy(name).to_ascii_lowercase();
        let mut words = name.split(|character: char| !character.is_ascii_alphanumeric());
        self.all
            || self.listed.contains(&name)
            || SECRET_PARTS.iter().any(|part| name.contains(part))
            || words.any(|word| SECRET_WORDS.contains(&word))
    }
}

impl Redaction {
    /// Referer and its like hold a URL, whose query is as secret as the request's own.
    pub(super) fn header<'a>(&self, name: &[u8], value: &'a [u8]) -> Cow<'a, [u8]> {
        if self.headers.hides(name) {
            return REDACTED.as_bytes().into();
        }
        match split_once(value, b'?') {
            (url, Some(query)) if query.contains(&b'=') => {
                [url, b"?", &self.query(query)].concat().into()
            }
            _ => value.into(),
        }
    }

    pub(super) fn query(&self, query: &[u8]) -> Vec<u8> {
        if self.query && !query.is_empty() {
            return REDACTED.into();
        }
        let mut shown = Vec::with_capacity(query.len());
        for argument in query.split_inclusive(|&byte| byte == b'&') {
            if shown.len() > MAX_SEARCHED {
                break;
            }
            match split_once(argument, b'=') {
                (name, Some(value)) if self.hides_argument(name, value) => {
                    let separator = if value.ends_with(b"&") { "&" } else { "" };
                    shown.extend([name, b"=", REDACTED.as_bytes(), separator.as_bytes()].concat());
                }
                _ => shown.extend(argument),
            }
        }
        shown
    }

    /// A value can be a URL with arguments of its own, as in `next=/reset%3Ftoken%3D…`.
    fn hides_argument(&self, name: &[u8], value: &[u8]) -> bool {
        let value = percent_decode(value.get(..MAX_SEARCHED).unwrap_or(value));
        let mut inner = value.split(|byte| b"?&;#".contains(byte));
        self.arguments.hides(&percent_decode(name))
            || inner.any(
                |argument| matches!(split_once(argument, b'='), (name, Some(_)) if self.arguments.hides(name)),
            )
    }

    /// One value of an instance's key.
    pub(crate) fn key(&self, part: &KeyPart, value: Value) -> String {
        let Value::Text { start, .. } = value else {
            return value.to_string();
        };
        let hides_argument = |name: &String| self.query || self.arguments.hides(name.as_bytes());
        let shown = match part {
            KeyPart::Session(_) | KeyPart::Text(Text::Cookie(_), _) => return REDACTED.into(),
            KeyPart::Text(Text::QueryArgument(name), _) if hides_argument(name) => {
                return REDACTED.into();
            }
            KeyPart::Text(Text::Argument(name, _), _) if self.body || hides_argument(name) => {
                return REDACTED.into();
            }
            KeyPart::Text(Text::Header(name), _) => self.header(name.as_bytes(), start),
            KeyPart::Text(Text::Query, _) => self.query(start).into(),
            _ => start.into(),
        };
        String::from_utf8_lossy(&shown).into()
    }
}
