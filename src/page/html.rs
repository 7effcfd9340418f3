//! Templates, escaping and minifying for the pages.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

/// HTML with `{{name}}` placeholders. Most are filled in when the configuration loads, and the rest
/// for each request. A value is never searched for further placeholders.
#[derive(Clone, Debug)]
pub(crate) struct HtmlTemplate(Vec<Part>);

#[derive(Clone, Debug)]
enum Part {
    Html(String),
    Placeholder(String),
}

impl HtmlTemplate {
    /// Minifies `source`, and finds its placeholders.
    pub(crate) fn new(source: &str) -> Self {
        let source = minify(source);
        let (mut parts, mut rest) = (Vec::new(), source.as_str());
        while let Some((html, after)) = rest.split_once("{{")
            && let Some((name, after)) = after.split_once("}}")
        {
            parts.extend([Part::Html(html.into()), Part::Placeholder(name.into())]);
            rest = after;
        }
        parts.push(Part::Html(rest.into()));
        Self(parts)
    }

    /// Fills in one placeholder. The caller has escaped `html`.
    pub(crate) fn with(mut self, name: &str, html: &str) -> Self {
        for part in &mut self.0 {
            if matches!(part, Part::Placeholder(found) if found == name) {
                *part = Part::Html(html.into());
            }
        }
        self
    }

    /// The page, with the remaining placeholders filled in from pairs of a name and escaped HTML.
    /// A placeholder that has no pair is left empty.
    pub(crate) fn render(&self, values: &[(&str, &str)]) -> String {
        let value_of = |name: &str| {
            let pair = values.iter().find(|(found, _)| *found == name);
            pair.map_or("", |(_, html)| html)
        };
        let pieces = self.0.iter().map(|part| match part {
            Part::Html(html) => html.as_str(),
            Part::Placeholder(name) => value_of(name),
        });
        pieces.collect::<Vec<_>>().concat()
    }
}

/// Makes text safe in an element or a quoted attribute. `{` is escaped too, for any templating that
/// a proxy in front applies to responses.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' | '<' | '>' | '"' | '\'' | '{' => {
                escaped += &format!("&#{};", u32::from(character));
            }
            _ => escaped.push(character),
        }
    }
    escaped
}

/// The Content-Security-Policy source that allows an inline script or style with exactly this text.
pub(crate) fn csp_hash(text: &str) -> String {
    format!("'sha256-{}'", STANDARD.encode(Sha256::digest(text)))
}

/// HTML, CSS or JavaScript without indentation, blank lines or comment lines.
pub(crate) fn minify(source: &str) -> String {
    minified_lines(source)
        .flat_map(|line| [line, "\n"])
        .collect()
}

/// The lines that [`minify`] keeps.
pub(crate) fn minified_lines(source: &str) -> impl Iterator<Item = &str> {
    let mut in_comment = false;
    source.lines().map(str::trim).filter(move |line| {
        let is_comment = in_comment || line.starts_with("/*");
        in_comment = is_comment && !line.ends_with("*/");
        !(is_comment || line.is_empty() || line.starts_with("//"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_that_looks_like_a_placeholder_stays_as_it_is() {
        let template = HtmlTemplate::new("{{a}} {{b}} {{a}}{{unset}}").with("a", "{{b}}");
        assert_eq!(template.render(&[("b", "{{a}}")]), "{{b}} {{a}} {{b}}\n");
    }

    #[test]
    fn minifying_drops_only_indentation_and_whole_comment_lines() {
        let source =
            "/**\r\n * Why.\r\n */\r\n  a(\"http://x\");\r\n\r\n  // Note.\r\n/* One. */\nb();";
        assert_eq!(minify(source), "a(\"http://x\");\nb();\n");
    }
}
