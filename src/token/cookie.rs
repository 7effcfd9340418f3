//! The cookie in which a browser keeps its token.

use super::COOKIE;
use crate::request::Request;

/// Longer than AWS's longest immunity time, so that a client keeps its id after its token expires.
const MAX_AGE_SECONDS: u64 = 4 * 24 * 3600;

/// The `Set-Cookie` values that store a token, in order. Scripts may read the cookie, as in AWS.
///
/// A `SameSite=Lax` cookie is not sent with a POST from another site, such as a payment provider's.
/// `SameSite=None` is, but browsers accept it only in a secure context, and some not on `localhost`.
/// So where it may work it comes second, and replaces the first value in a browser that accepts it.
pub(super) fn set_cookie_values(
    token: &str,
    domain: Option<&str>,
    request: &Request,
) -> Vec<String> {
    let mut cookie = format!("{COOKIE}={token}; Path=/; Max-Age={MAX_AGE_SECONDS}");
    if let Some(domain) = domain {
        cookie.extend(["; Domain=", domain]);
    }
    // Behind a load balancer that ends TLS, only the browser knows the scheme. A GET has no Origin.
    let page_url = request.header("origin").or(request.header("referer"));
    let is_https = page_url.is_some_and(|url| url.starts_with(b"https:"));
    let secure = if is_https { "; Secure" } else { "" };
    let mut values = vec![format!("{cookie}; SameSite=Lax{secure}")];
    if is_https || request.host().is_some_and(|host| is_loopback(&host)) {
        values.push(format!("{cookie}; SameSite=None; Secure"));
    }
    values
}

/// Browsers treat these hosts as secure without TLS.
fn is_loopback(host: &[u8]) -> bool {
    matches!(host, b"localhost" | b"127.0.0.1" | b"[::1]") || host.ends_with(b".localhost")
}
