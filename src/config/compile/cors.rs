//! `Settings.Cors`.

use crate::acl::cors::{Cors, OriginPattern};
use crate::config::document::Document;
use crate::config::problem::Problem;
use crate::terminal::quoted;

/// A refusal's origin is compared with each in turn.
const MAX_ORIGINS: usize = 1000;

pub(super) fn cors(document: &Document) -> Result<Option<Cors>, Problem> {
    let (path, settings) = &document.settings;
    let (path, Some(given)) = (path.member("Cors"), &settings.cors) else {
        return Ok(None);
    };
    path.member("AllowOrigins").ensure(
        (1..=MAX_ORIGINS).contains(&given.allow_origins.len()),
        format_args!("expected 1 to {MAX_ORIGINS} origins, such as \"https://app.example.com\""),
    )?;
    let mut origins = Vec::new();
    for (path, text) in path.items("AllowOrigins", &given.allow_origins) {
        let pattern = parse_origin(text);
        origins.push(pattern.or_else(|why| path.fail(format!("{} {why}", quoted(text))))?);
    }
    Ok(Some(Cors { origins }))
}

/// Spells an origin as browsers do in the `Origin` header. The error continues a sentence about it.
fn parse_origin(text: &str) -> Result<OriginPattern, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    if text == "*" {
        return Ok(OriginPattern::Any);
    }
    let is_in_scheme = |byte: u8| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte);
    let (scheme, authority) = text
        .split_once("://")
        .filter(|(scheme, _)| !scheme.is_empty() && scheme.bytes().all(is_in_scheme))
        .ok_or("is not an origin; write the scheme and the host, as in https://app.example.com")?;
    let authority = authority.strip_suffix('/').unwrap_or(authority);
    if authority.contains(['/', '?', '#']) {
        return Err("has a path, which an origin never has; keep only the scheme, host and port");
    }
    let default_port = match scheme {
        "http" => ":80",
        "https" => ":443",
        _ => "",
    };
    let authority = authority.strip_suffix(default_port).unwrap_or(authority);
    let parent_domain = authority.strip_prefix("*.");
    let host = parent_domain.unwrap_or(authority);
    let is_in_host = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:[]".contains(&byte);
    if host.is_empty() || !host.bytes().all(is_in_host) {
        return Err(
            "has no valid host; use ASCII (punycode), and * only as in https://*.example.com",
        );
    }
    Ok(match parent_domain {
        Some(domain) => OriginPattern::Subdomains {
            prefix: format!("{scheme}://"),
            suffix: format!(".{domain}"),
        },
        None => OriginPattern::Exactly(format!("{scheme}://{host}")),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_is_spelt_as_a_browser_sends_it() {
        for (given, sent) in [
            (" HTTPS://App.Example.com:443/", "https://app.example.com"),
            ("http://localhost:8080", "http://localhost:8080"),
            ("http://[::1]:80", "http://[::1]"),
            ("capacitor://localhost", "capacitor://localhost"),
        ] {
            assert_eq!(parse_origin(given), Ok(OriginPattern::Exactly(sent.into())));
        }
    }

    #[test]
    fn what_no_browser_sends_is_refused() {
        for given in [
            "",
            "null",
            "example.com",
            "https://",
            "https://a.example/app",
            "https://a*.example",
            "https://*",
            "https://é.example",
        ] {
            assert!(parse_origin(given).is_err(), "{given}");
        }
    }
}
