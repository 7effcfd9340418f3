//! Tells a wrong password from a 401 that only asks for one.
//!
//! With HTTP authentication, a client first sends its request without credentials, gets a 401, and
//! sends it again with them. That 401 is no failure. But many login forms and APIs answer a wrong
//! password with the same status and `WWW-Authenticate` header, so the request must decide.

use super::form::percent_decode;
use super::{Headers, Request, split_once};

/// A header or argument with one of these anywhere in its name may hold a credential.
const CREDENTIAL_PARTS: [&str; 14] = [
    "assertion",
    "auth",
    "cert",
    "credential",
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
];
/// These are too short to look for within other words.
const CREDENTIAL_WORDS: [&str; 7] = ["code", "otp", "pin", "pw", "sid", "sig", "ticket"];
/// A client sends headers with these in their names unasked, so they hold no guess at a password.
const UNASKED_HEADERS: [&str; 6] = [
    "aws-waf-token",
    "csrf",
    "idempotency",
    "signature-agent",
    "websocket",
    "xsrf",
];
/// The schemes whose clients send a whole request once without credentials.
const ASKING_SCHEMES: [&str; 4] = ["basic", "digest", "negotiate", "ntlm"];
/// How the base64 of NTLM's second message starts. The client answers it with its proof.
const NTLM_CHALLENGE: &str = " tlrmtvntuaac";

/// Whether a header or an argument of this name may hold a credential.
pub(crate) fn is_name_of_credential(name: &[u8]) -> bool {
    let name = String::from_utf8_lossy(name).to_ascii_lowercase();
    let mut words = name.split(|character: char| !character.is_ascii_alphanumeric());
    CREDENTIAL_PARTS.iter().any(|part| name.contains(part))
        || words.any(|word| CREDENTIAL_WORDS.contains(&word))
}

/// Whether a request may have carried a guess.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Credentials {
    /// In a header or an argument named like one, or in a posted form or JSON.
    #[default]
    Possible,
    /// Only in a body of the kind that WebDAV, SOAP and git send before they have been asked.
    InUpload,
    Absent,
}

impl Credentials {
    pub(crate) fn of(request: &Request) -> Self {
        let is_credential_header = |(name, _): (&[u8], _)| {
            let is_unasked = |part: &&str| memchr::memmem::find(name, part.as_bytes()).is_some();
            is_name_of_credential(name) && !UNASKED_HEADERS.iter().any(is_unasked)
        };
        let mut arguments = request.query().split(|byte| b"&;".contains(byte));
        let is_credential_argument =
            |argument| is_name_of_credential(&percent_decode(split_once(argument, b'=').0));
        if request.headers().iter().any(is_credential_header)
            || arguments.any(is_credential_argument)
        {
            return Self::Possible;
        }
        let is_body_empty = request.body().is_ok_and(|body| body.prefix.is_empty());
        if is_body_empty && !request.declares_body() {
            return Self::Absent;
        }
        let content_type = request.header("content-type").unwrap_or_default();
        let media_type = split_once(content_type, b';').0.trim_ascii();
        let is_post = request.method_in_capitals().as_deref() == Some(b"POST");
        if is_post && !media_type.ends_with(b"xml") && !media_type.starts_with(b"application/x-git")
        {
            return Self::Possible;
        }
        Self::InUpload
    }

    /// Whether a 401 with these headers asks for credentials, and rejects none.
    pub(crate) fn are_only_asked_for(self, response: &Headers) -> bool {
        response.values("www-authenticate").any(|challenge| {
            let challenge = String::from_utf8_lossy(challenge).to_ascii_lowercase();
            let scheme = challenge.split([' ', ',']).next().unwrap_or_default();
            let is_stale_nonce = challenge.replace('"', "").contains("stale=true");
            let continues_handshake =
                challenge.contains(NTLM_CHALLENGE) || scheme == "digest" && is_stale_nonce;
            match self {
                Self::Possible => continues_handshake,
                Self::InUpload => ASKING_SCHEMES.contains(&scheme),
                Self::Absent => true,
            }
        })
    }
}
