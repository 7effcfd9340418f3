//! The page for a browser that is blocked by a rule with no custom response body.

use super::{
    COMMON_STYLE, CONTENT_TYPE, HtmlTemplate, Site, accepts_html, csp_hash, minify, reference,
};
use crate::reply::Reply;
use crate::request::Request;

/// The block page of one web ACL. It is complete in itself, so it needs none of the filter's routes.
pub(crate) struct BlockPage {
    blocked: HtmlTemplate,
    rate_limited: HtmlTemplate,
    content_security_policy: String,
}

impl BlockPage {
    /// Builds the page, once for a configuration.
    pub(crate) fn new(site: &Site) -> Self {
        let style = minify(COMMON_STYLE);
        let template = HtmlTemplate::new(include_str!("block.html")).with("style", &style);
        Self {
            blocked: site.fill(template.clone(), "Request blocked"),
            rate_limited: site.fill(template, "Too many requests"),
            content_security_policy: format!(
                "default-src 'none'; style-src {}; img-src data:; base-uri 'none'",
                csp_hash(&style)
            ),
        }
    }

    /// Gives a block the page as its body, if it goes to a browser, has an error status, and has no
    /// custom body. The page does not say which rule matched.
    pub(crate) fn add_to(&self, reply: &mut Reply, request: &Request) {
        let has_custom_body = reply.header_value("content-type").is_some();
        if has_custom_body || reply.status < 400 || !accepts_html(request) {
            return;
        }
        let retry_after = reply.header_value("retry-after");
        let (template, text) = match retry_after.and_then(|seconds| seconds.parse().ok()) {
            Some(seconds) => (
                &self.rate_limited,
                format!("Please wait {}, then try again.", in_words(seconds)),
            ),
            None => (
                &self.blocked,
                "This site's security rules did not allow your request.".into(),
            ),
        };
        let html = template.render(&[("text", &text), ("reference", &reference(request))]);
        reply.body = html.into();
        for (name, value) in [
            ("content-type", CONTENT_TYPE),
            ("cache-control", "no-store"),
            ("content-security-policy", &self.content_security_policy),
        ] {
            // The rule's own response headers take precedence.
            if reply.header_value(name).is_none() {
                reply.headers.push((name.into(), value.into()));
            }
        }
    }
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
