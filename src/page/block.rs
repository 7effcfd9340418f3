//! The body of a block that has no custom one: a page for a browser, and one line of text for others.

use super::{
    COMMON_STYLE, CONTENT_TYPE, HtmlTemplate, Site, accepts_html, csp_hash, minify, reference,
};
use crate::reply::Reply;
use crate::request::Request;

const BLOCKED: &str = "Request blocked";
const RATE_LIMITED: &str = "Too many requests";

/// The block page of one web ACL. It is complete in itself, so it needs none of the filter's routes.
pub(crate) struct BlockPage {
    blocked: HtmlTemplate,
    rate_limited: HtmlTemplate,
    content_security_policy: String,
    /// Whether the configuration has `Settings.BlockPage`, and does not merely get the default.
    pub(crate) is_configured: bool,
}

impl BlockPage {
    /// Builds the page, once for a configuration.
    pub(crate) fn new(site: &Site, is_configured: bool) -> Self {
        let style = minify(COMMON_STYLE);
        let template = HtmlTemplate::new(include_str!("block.html")).with("style", &style);
        Self {
            blocked: site.fill(template.clone(), BLOCKED),
            rate_limited: site.fill(template, RATE_LIMITED),
            content_security_policy: format!(
                "default-src 'none'; style-src {}; img-src data:; base-uri 'none'",
                csp_hash(&style)
            ),
            is_configured,
        }
    }
}

/// Gives a block a body, if it has an error status and no custom body. It does not say which rule
/// matched. Without a `page`, browsers get the line of text too.
pub(crate) fn explain_block(reply: &mut Reply, page: Option<&BlockPage>, request: &Request) {
    let has_custom_body = reply.header_value("content-type").is_some();
    if has_custom_body || reply.status < 400 || reply.grpc_status.is_some() {
        return;
    }
    let retry_after = reply.header_value("retry-after");
    let wait = retry_after.and_then(|seconds| seconds.parse().ok());
    let (title, text) = match wait {
        Some(seconds) => (
            RATE_LIMITED,
            format!("Please wait {}, then try again.", in_words(seconds)),
        ),
        None => (
            BLOCKED,
            "This site's security rules did not allow your request.".into(),
        ),
    };
    let Some(page) = page.filter(|_| accepts_html(request)) else {
        return reply.set_message(&[title, ". ", &text].concat());
    };
    let template = wait.map_or(&page.blocked, |_| &page.rate_limited);
    let html = template.render(&[("text", &text), ("reference", &reference(request))]);
    reply.body = html.into();
    reply.default_header("content-type", CONTENT_TYPE);
    reply.default_header("content-security-policy", &page.content_security_policy);
}

/// A waiting time, rounded up so that it is long enough.
fn in_words(seconds: u64) -> String {
    let (count, unit) = match seconds {
        0..60 => (seconds, "second"),
        60..7200 => (seconds.div_ceil(60), "minute"),
        7200..172_800 => (seconds.div_ceil(3600), "hour"),
        _ => (seconds.div_ceil(86_400), "day"),
    };
    format!("{count} {unit}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::in_words;

    #[test]
    fn a_waiting_time_is_rounded_up() {
        assert_eq!(
            [1, 59, 60, 61, 7201, 604_800].map(in_words),
            [
                "1 second",
                "59 seconds",
                "1 minute",
                "2 minutes",
                "3 hours",
                "7 days"
            ]
        );
    }
}
