//! Label interpolation: `${namespace:}` in a header's value or a response's body.

use crate::request::{Fingerprint, Request};
use crate::statement::label::Labels;

/// As in AWS, later placeholders stay as they are written.
const MAX_PLACEHOLDERS: usize = 10;
/// The request id and the fingerprints come from headers, whose length a client may choose.
const MAX_HEADER_BYTES: usize = 256;

/// The type of a custom response body. It decides how interpolated text is escaped.
#[derive(Clone, Copy, Debug, serde::Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(crate) enum ContentType {
    /// `text/plain`.
    TextPlain,
    /// `text/html`.
    TextHtml,
    /// `application/json`.
    ApplicationJson,
}

impl ContentType {
    /// The value of the `Content-Type` header.
    pub(crate) fn media_type(self) -> &'static str {
        match self {
            Self::TextPlain => "text/plain; charset=utf-8",
            Self::TextHtml => "text/html; charset=utf-8",
            Self::ApplicationJson => "application/json",
        }
    }
}

/// A header value or a response body, split at its placeholders.
pub(crate) struct Template(Vec<Piece>);

enum Piece {
    Text(String),
    Namespace(String),
}

impl Template {
    /// Finds the placeholders. Text that only resembles one stays as it is.
    pub(crate) fn new(mut text: &str) -> Self {
        let (mut pieces, mut placeholders) = (Vec::new(), 0);
        while placeholders < MAX_PLACEHOLDERS
            && let Some((before, after)) = text.split_once("${")
        {
            pieces.push(Piece::Text(before.into()));
            match after.split_once('}').filter(|(name, _)| is_namespace(name)) {
                Some((namespace, rest)) => {
                    pieces.push(Piece::Namespace(namespace.into()));
                    placeholders += 1;
                    text = rest;
                }
                None => {
                    pieces.push(Piece::Text("${".into()));
                    text = after;
                }
            }
        }
        pieces.push(Piece::Text(text.into()));
        Self(pieces)
    }

    /// The text for one request. Interpolated values lose their control characters, and are escaped
    /// for `content_type`.
    pub(crate) fn fill(
        &self,
        request: &Request,
        labels: &Labels,
        content_type: ContentType,
    ) -> String {
        let mut out = String::new();
        for piece in &self.0 {
            match piece {
                Piece::Text(text) => out.push_str(text),
                Piece::Namespace(name) => {
                    escape(&expand(name, request, labels), content_type, &mut out);
                }
            }
        }
        out
    }
}

fn is_namespace(name: &str) -> bool {
    let is_label_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"_-:".contains(&byte);
    name.ends_with(':') && name.bytes().all(is_label_byte)
}

fn expand(namespace: &str, request: &Request, labels: &Labels) -> String {
    let value = match namespace {
        "awswaf:ip:" => {
            return request
                .client()
                .map(|ip| ip.to_string())
                .unwrap_or_default();
        }
        "awswaf:request_id:" => request.header("x-request-id"),
        "awswaf:ja3:" => request.fingerprint(Fingerprint::Ja3),
        "awswaf:ja4:" => request.fingerprint(Fingerprint::Ja4),
        _ => {
            let found = labels
                .iter()
                .filter_map(|label| label.strip_prefix(namespace));
            return found.collect::<Vec<_>>().join(",");
        }
    };
    let value = value.unwrap_or_default();
    String::from_utf8_lossy(value.get(..MAX_HEADER_BYTES).unwrap_or(value)).into()
}

fn escape(text: &str, content_type: ContentType, out: &mut String) {
    for character in text.chars().filter(|character| !character.is_control()) {
        let is_special = matches!(character, '<' | '>' | '&' | '"' | '\'' | '\\' | '`');
        let code = u32::from(character);
        match content_type {
            ContentType::TextHtml if is_special => out.push_str(&format!("&#{code};")),
            ContentType::ApplicationJson if is_special => out.push_str(&format!("\\u{code:04x}")),
            _ => out.push(character),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::request::Headers;

    fn fill(text: &str, request_id: &str, content_type: ContentType) -> String {
        let headers = Headers::new(&[("x-request-id", request_id)]);
        let mut labels = Labels::default();
        labels.add("shop:plan:free");
        labels.add("shop:plan:trial");
        Template::new(text).fill(
            &Request::new(Default::default(), headers, None),
            &labels,
            content_type,
        )
    }

    #[test]
    fn only_a_whole_namespace_in_braces_is_a_placeholder() {
        let text = "${shop:plan:} ${shop:plan} ${a b:} ${${shop:none:}$ ${";
        assert_eq!(
            fill(text, "", ContentType::TextPlain),
            "free,trial ${shop:plan} ${a b:} ${$ ${"
        );
    }

    #[test]
    fn the_eleventh_placeholder_stays_as_it_is() {
        let text = "${awswaf:request_id:}".repeat(11);
        assert_eq!(
            fill(&text, "x", ContentType::TextPlain),
            "xxxxxxxxxx${awswaf:request_id:}"
        );
    }

    #[test]
    fn a_clients_text_is_escaped_for_the_content_type() {
        let fill = |content_type| fill("${awswaf:request_id:}", "<\"\r\n", content_type);
        assert_eq!(fill(ContentType::TextPlain), "<\"");
        assert_eq!(fill(ContentType::TextHtml), "&#60;&#34;");
        assert_eq!(fill(ContentType::ApplicationJson), "\\u003c\\u0022");
    }
}
