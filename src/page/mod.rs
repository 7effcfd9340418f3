//! The HTML pages that the filter shows to people: what they have in common, and the block page.
//!
//! The challenge and CAPTCHA pages are in `token`, and are built from the parts here.

mod block;
mod html;
mod site;

use memchr::memmem;

use crate::request::Request;
pub(crate) use block::{BlockPage, explain_block};
pub(crate) use html::{HtmlTemplate, csp_hash, escape, minified_lines, minify};
pub(crate) use site::{Site, reference, request_id};

/// The style sheet that all pages start from.
pub(crate) const COMMON_STYLE: &str = include_str!("common.css");
/// The `Content-Type` of a page.
pub(crate) const CONTENT_TYPE: &str = "text/html; charset=utf-8";
/// How many requests a large page makes, with its images, scripts and `fetch()` calls.
pub(crate) const REQUESTS_OF_A_PAGE: u64 = 200;

/// Whether the client asks for HTML by name, as a browser does when it navigates. `*/*` is not enough.
pub(crate) fn accepts_html(request: &Request) -> bool {
    let accept = request.header("accept").unwrap_or_default();
    names_html(&accept.to_ascii_lowercase()) && !request.is_grpc()
}

fn names_html(accept: &[u8]) -> bool {
    let is_zero_weight = |parameter: &[u8]| {
        let weight = parameter.trim_ascii().strip_prefix(b"q=0");
        weight.is_some_and(|rest| rest.iter().all(|byte| matches!(byte, b'.' | b'0')))
    };
    accept.split(|&byte| byte == b',').any(|range| {
        memmem::find(range, b"text/html").is_some()
            && !range.split(|&byte| byte == b';').any(is_zero_weight)
    })
}

#[cfg(test)]
mod tests {
    use super::names_html;

    #[test]
    fn html_must_be_named_and_not_refused() {
        for accept in ["text/html", "*/*, text/html;q=0.1", "a/b;q=0,text/html"] {
            assert!(names_html(accept.as_bytes()), "{accept}");
        }
        for accept in [
            "",
            "*/*",
            "text/*",
            "text/html;q=0",
            "text/html; q=0.00,*/*",
        ] {
            assert!(!names_html(accept.as_bytes()), "{accept}");
        }
    }
}
