//! `--image`: where a cluster gets the module.
//!
//! A proxy that cannot fetch its module refuses all requests. So this refuses whatever no registry
//! or server could serve, which is more than Kubernetes itself refuses.

use std::fmt;
use std::str::FromStr;

use ureq::http::Uri;

use super::names::is_alphanumeric_with;

const MAX_TAG: usize = 128;
const MAX_REPOSITORY: usize = 255;

/// The place of a module.
#[derive(Clone)]
pub(super) enum Image {
    /// A reference such as `registry.example.com/ratewall:1`, without `oci://`.
    Oci(String),
    /// An `http://` or `https://` URL.
    Http(String),
    /// An absolute path in the proxy's container.
    File(String),
}

impl Image {
    /// Whether a cluster keeps using its cached copy after a new module is put in the same place.
    /// Istio and Envoy Gateway both fetch `latest` again when the resource changes.
    pub(super) fn can_be_stale(&self) -> bool {
        match self {
            Image::Oci(reference) => !reference.contains('@') && !reference.ends_with(":latest"),
            Image::Http(_) => true,
            Image::File(_) => false,
        }
    }
}

impl FromStr for Image {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Image, Self::Err> {
        if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("a URL has no spaces, and only ASCII characters");
        }
        // Without a scheme, Istio assumes OCI.
        let (scheme, rest) = text.split_once("://").unwrap_or(("oci", text));
        match scheme {
            "oci" => check_reference(rest).map(|()| Image::Oci(rest.to_owned())),
            "http" | "https" if is_web_url(text) => Ok(Image::Http(text.to_owned())),
            "http" | "https" => Err("write it as https://HOST/ratewall.wasm"),
            "file" if rest.len() > 1 && rest.starts_with('/') && has_valid_escapes(rest) => {
                Ok(Image::File(rest.to_owned()))
            }
            "file" => Err("write it with an absolute path, as file:///opt/ratewall.wasm"),
            _ => Err("the scheme must be oci, https, http or file"),
        }
    }
}

impl fmt::Display for Image {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Image::Oci(reference) => write!(formatter, "oci://{reference}"),
            Image::Http(url) => write!(formatter, "{url}"),
            Image::File(path) => write!(formatter, "file://{path}"),
        }
    }
}

fn is_web_url(text: &str) -> bool {
    let uri = text.parse::<Uri>().ok();
    let authority = uri.as_ref().and_then(Uri::authority);
    let host = authority.and_then(|authority| authority.as_str().rsplit('@').next());
    host.is_some_and(is_host_and_port) && has_valid_escapes(text)
}

/// Whether two hexadecimal digits follow each `%`.
fn has_valid_escapes(text: &str) -> bool {
    let is_hex = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    let mut escapes = text.split('%').skip(1);
    escapes.all(|after| after.get(..2).is_some_and(is_hex))
}

fn is_host_and_port(text: &str) -> bool {
    let host = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
        Some((host, port))
            if !port.starts_with('+') && matches!(port.parse(), Ok(1..=u16::MAX)) =>
        {
            host
        }
        Some(_) => return false,
        None => text,
    };
    match host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => is_alphanumeric_with(host.trim_end_matches('.'), &['-', '_', '.']),
    }
}

/// Checks `[REGISTRY/]REPOSITORY[:TAG][@DIGEST]`.
fn check_reference(reference: &str) -> Result<(), &'static str> {
    let name = match reference.split_once('@') {
        Some((name, digest)) if is_digest(digest) => name,
        Some(_) => return Err("a digest is sha256: and 64 lower-case hexadecimal digits"),
        None => reference,
    };
    let path = match name.split_once('/') {
        Some((registry, path)) if is_host_and_port(registry) => path,
        Some(_) => return Err("write it as oci://REGISTRY/REPOSITORY:TAG, or as file:///PATH"),
        None => name,
    };
    let (repository, tag) = path.split_once(':').unwrap_or((path, "latest"));
    let is_component = |part: &str| {
        is_alphanumeric_with(part, &['-', '_', '.']) && !part.contains(char::is_uppercase)
    };
    if repository.len() > MAX_REPOSITORY || !repository.split('/').all(is_component) {
        return Err(
            "a repository's name has lower-case letters and digits, with - _ . or / between them",
        );
    }
    if !is_tag(tag) {
        return Err("a tag has 1 to 128 letters, digits, _ . or -, and does not start with . or -");
    }
    Ok(())
}

fn is_tag(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte);
    (1..=MAX_TAG).contains(&text.len())
        && !text.starts_with(['.', '-'])
        && text.bytes().all(is_allowed)
}

fn is_digest(text: &str) -> bool {
    let is_hex = |byte: u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    let digits = text.strip_prefix("sha256:").unwrap_or_default();
    digits.len() == 64 && digits.bytes().all(is_hex)
}
