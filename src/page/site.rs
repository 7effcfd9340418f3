//! The header and footer of every page: the site's name, whom to contact, and the request's reference.

use super::{HtmlTemplate, escape};
use crate::request::Request;

/// A log record keeps this many bytes of a request id, so a longer reference would not find it.
const MAX_REFERENCE_BYTES: usize = 128;

/// `Settings.BlockPage`, as plain text.
#[derive(Clone, Debug, Default)]
pub(crate) struct Site {
    /// Shown above the heading, and in the window's title.
    pub(crate) name: Option<String>,
    /// Shown in the footer, as a link if it is a web or e-mail address.
    pub(crate) contact: Option<String>,
}

impl Site {
    /// Fills in the placeholders that all pages have, except `reference`.
    pub(crate) fn fill(&self, template: HtmlTemplate, title: &str) -> HtmlTemplate {
        let window_title = match &self.name {
            Some(name) => format!("{title} – {name}"),
            None => title.into(),
        };
        let contact = self.contact.as_deref().map(contact_paragraph);
        template
            .with("title", &escape(title))
            .with("window_title", &escape(&window_title))
            .with("site_name", &escape(self.name.as_deref().unwrap_or("")))
            .with("contact", &contact.unwrap_or_default())
    }
}

fn contact_paragraph(contact: &str) -> String {
    let text = escape(contact);
    let is_one_word = !contact.contains(char::is_whitespace);
    let is_url = ["https://", "http://", "mailto:"]
        .iter()
        .any(|scheme| contact.starts_with(scheme));
    let html = if is_one_word && is_url {
        format!("<a href=\"{text}\">{text}</a>")
    } else if is_one_word && contact.contains('@') && !contact.starts_with('@') {
        format!("<a href=\"mailto:{text}\">{text}</a>")
    } else {
        text
    };
    format!("<p>Need help? <bdi>{html}</bdi></p>")
}

/// A paragraph with the request's `x-request-id`, which is the `requestId` of its log record.
/// Empty if the request has none.
pub(crate) fn reference(request: &Request) -> String {
    match request_id(request) {
        id if id.is_empty() => id,
        id => format!("<p>Reference: <code>{}</code></p>", escape(&id)),
    }
}

/// The reference by which `ratewall why` finds a refusal. A client can choose it, unless Envoy replaces it.
pub(crate) fn request_id(request: &Request) -> String {
    let id = request.header("x-request-id").unwrap_or_default();
    let mut id = String::from_utf8_lossy(id.get(..MAX_REFERENCE_BYTES).unwrap_or(id)).into_owned();
    id.retain(|character| character.is_ascii_graphic() || character == ' ');
    id
}

#[cfg(test)]
mod tests {
    use super::contact_paragraph;

    #[test]
    fn only_web_and_mail_addresses_become_links() {
        for (contact, link) in [
            (
                "https://example.com/?a=\"",
                Some("https://example.com/?a=&#34;"),
            ),
            ("help@example.com", Some("mailto:help@example.com")),
            ("mailto:help@example.com", Some("mailto:help@example.com")),
            ("javascript:alert(1)", None),
            ("@example", None),
            ("Write to help@example.com", None),
        ] {
            let html = contact_paragraph(contact);
            let found = html
                .split_once("href=\"")
                .and_then(|(_, rest)| rest.split('"').next());
            assert_eq!(found, link, "{html}");
        }
    }
}
