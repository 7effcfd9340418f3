//! Web Bot Auth: a bot proves who it is by an HTTP message signature (RFC 9421) with Ed25519.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use ed25519_dalek::{Signature, VerifyingKey};
use sha2::{Digest, Sha256};

use crate::request::Request;

/// How far ahead a signer's clock may be, in seconds.
const CLOCK_SKEW: u64 = 60;
/// The longest Signature-Input header, which bounds the work that a request can cause.
const MAX_INPUT: usize = 2048;
const MAX_COMPONENTS: usize = 32;

/// A bot's public key.
pub(crate) struct BotKey {
    key: VerifyingKey,
    /// The RFC 7638 thumbprint, which a signature should give as its `keyid`.
    thumbprint: String,
    id: Option<String>,
    /// Its owner's index in the catalogue.
    bot: usize,
}

impl BotKey {
    /// Takes a JWK's `x` and `kid`. `None` if `x` is not a usable Ed25519 key.
    pub(crate) fn new(x: &str, id: Option<String>, bot: usize) -> Option<BotKey> {
        let x = x.trim_end_matches('=');
        let bytes = URL_SAFE_NO_PAD.decode(x).ok()?.try_into().ok()?;
        let canonical = format!(r#"{{"crv":"Ed25519","kty":"OKP","x":"{x}"}}"#);
        Some(BotKey {
            key: (VerifyingKey::from_bytes(&bytes).ok()).filter(|key| !key.is_weak())?,
            thumbprint: URL_SAFE_NO_PAD.encode(Sha256::digest(canonical)),
            id,
            bot,
        })
    }
}

/// The result of checking a request's signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SignatureStatus {
    /// Valid, and made by the bot with this index in the catalogue.
    By(usize),
    /// Malformed, or it does not verify.
    Invalid,
    /// Its `expires` time has passed.
    Expired,
    /// Its `keyid` names no configured key.
    UnknownKey,
}

impl SignatureStatus {
    /// The full name of its label.
    pub(crate) fn label(self) -> &'static str {
        match self {
            SignatureStatus::By(_) => label!("bot:web_bot_auth:verified"),
            SignatureStatus::Invalid => label!("bot:web_bot_auth:invalid"),
            SignatureStatus::Expired => label!("bot:web_bot_auth:expired"),
            SignatureStatus::UnknownKey => label!("bot:web_bot_auth:unknown_bot"),
        }
    }
}

/// Checks the request's Web Bot Auth signature, if it has one. Only the first signature by a known
/// key is verified, because verifying is slow.
pub(crate) fn check(
    keys: &[BotKey],
    request: &Request,
    now_seconds: u64,
) -> Option<SignatureStatus> {
    let inputs = field(request, "signature-input")?;
    if inputs.len() > MAX_INPUT {
        return Some(SignatureStatus::Invalid);
    }
    let mut result = None;
    for (name, input) in members(&inputs, ',') {
        let parameter = |name| member(input, ';', name);
        if parameter("tag") != Some("\"web-bot-auth\"") {
            continue;
        }
        let id = parameter("keyid").and_then(unquoted);
        let is_named = |key: &&BotKey| {
            id.is_some_and(|id| key.thumbprint == id || key.id.as_deref() == Some(id))
        };
        let Some(key) = keys.iter().find(is_named) else {
            result = Some(SignatureStatus::UnknownKey);
            continue;
        };
        let time = |name| parameter(name)?.parse::<u64>().ok();
        let is_ed25519 = parameter("alg").is_none_or(|algorithm| algorithm == "\"ed25519\"");
        return Some(match time("created").zip(time("expires")) {
            Some((_, expires)) if expires < now_seconds => SignatureStatus::Expired,
            Some((created, _))
                if created <= now_seconds + CLOCK_SKEW
                    && is_ed25519
                    && verify(key, name, input, request).is_some() =>
            {
                SignatureStatus::By(key.bot)
            }
            _ => SignatureStatus::Invalid,
        });
    }
    result
}

fn verify(key: &BotKey, name: &str, input: &str, request: &Request) -> Option<()> {
    let signatures = field(request, "signature")?;
    let encoded = member(&signatures, ',', name)?;
    let encoded = encoded.strip_prefix(':')?.strip_suffix(':')?;
    let signature = Signature::from_slice(&STANDARD.decode(encoded).ok()?).ok()?;
    let base = signature_base(input, request)?;
    key.key.verify_strict(base.as_bytes(), &signature).ok()
}

/// The text that was signed (RFC 9421, section 2.5).
fn signature_base(input: &str, request: &Request) -> Option<String> {
    let list = split(input, ';').next()?;
    let list = list.strip_prefix('(')?.strip_suffix(')')?;
    let (mut base, mut covered) = (String::new(), Vec::new());
    for component in split(list, ' ').filter(|component| !component.is_empty()) {
        if covered.contains(&component) || covered.len() == MAX_COMPONENTS {
            return None;
        }
        covered.push(component);
        base.extend([component, ": ", &value_of(component, request)?, "\n"]);
    }
    // A signature that names no site could be taken from one and shown to all others.
    let names_site = covered.contains(&"\"@authority\"") || covered.contains(&"\"@target-uri\"");
    names_site.then(|| base + "\"@signature-params\": " + input)
}

fn value_of(component: &str, request: &Request) -> Option<String> {
    let text = |name| str::from_utf8(request.header(name)?).ok();
    let authority = || {
        let host = text("host")?;
        let bare = host.strip_suffix(":443").or(host.strip_suffix(":80"));
        Some(bare.unwrap_or(host).to_ascii_lowercase())
    };
    if let Some((name, parameter)) = component.split_once(';') {
        let key = unquoted(parameter.strip_prefix("key=")?)?;
        return member(&field(request, unquoted(name)?)?, ',', key).map(String::from);
    }
    Some(match unquoted(component)? {
        "@authority" => authority()?,
        "@method" => text(":method")?.into(),
        "@scheme" => text(":scheme")?.into(),
        "@request-target" => text(":path")?.into(),
        "@target-uri" => format!("{}://{}{}", text(":scheme")?, authority()?, text(":path")?),
        "@path" => str::from_utf8(request.path()?).ok()?.into(),
        "@query" => format!("?{}", str::from_utf8(request.query()).ok()?),
        name => field(request, name)?,
    })
}

/// All lines of a header as one value.
fn field(request: &Request, name: &str) -> Option<String> {
    let lines = request.headers().values(name).map(<[u8]>::trim_ascii);
    let lines: Vec<_> = lines.collect();
    lines.first()?;
    String::from_utf8(lines.join(&b", "[..])).ok()
}

/// The parts of a structured field (RFC 8941) between separators that are outside strings and lists.
fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut is_quoted, mut is_escaped, mut is_listed) = (false, false, false);
    let parts = text.split(move |character| {
        match character {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = is_quoted,
            '"' => is_quoted = !is_quoted,
            '(' | ')' if !is_quoted => is_listed = character == '(',
            _ => {}
        }
        character == separator && !is_quoted && !is_listed
    });
    parts.map(str::trim_ascii)
}

/// The names and values of a dictionary, or of parameters.
fn members(text: &str, separator: char) -> impl Iterator<Item = (&str, &str)> {
    split(text, separator).filter_map(|member| member.split_once('='))
}

/// The value of a named member. If the name repeats, the last one counts.
fn member<'a>(text: &'a str, separator: char, name: &str) -> Option<&'a str> {
    let named = members(text, separator).filter(|(found, _)| *found == name);
    named.last().map(|(_, value)| value)
}

fn unquoted(text: &str) -> Option<&str> {
    text.strip_prefix('"')?.strip_suffix('"')
}
