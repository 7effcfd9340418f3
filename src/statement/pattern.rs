//! Regular expressions: AWS's subset of PCRE, on bytes, matched in linear time.

use regex_automata::meta::Regex;
use regex_automata::nfa::thompson::WhichCaptures;
use regex_automata::util::syntax;

use crate::features::{Features, with_regex};

/// The longest expression, in bytes. AWS's limit is 512.
const MAX_LENGTH: usize = 4096;
/// The largest compiled expression. This also bounds the worst time that matching takes for each byte.
const MAX_COMPILED_BYTES: usize = 256 << 10;
/// The size of the lazy DFA's cache, which clients' input fills, for one statement or set.
const CACHE_BYTES: usize = 256 << 10;

/// Expressions, any one of which may match anywhere in a value.
pub(crate) struct Patterns {
    /// The expression, or the name of the set.
    pub description: String,
    regex: Regex,
}

/// Why expressions could not be compiled.
pub(crate) struct PatternError {
    /// The expression at fault, if it is a single one.
    pub index: Option<usize>,
    pub reason: String,
    /// Whether the expression is valid in PCRE, which AWS uses.
    pub is_unsupported: bool,
}

impl Patterns {
    /// Compiles the expressions into one automaton.
    pub(crate) fn new(description: String, expressions: &[&str]) -> Result<Self, PatternError> {
        with_regex(|| Self::compile(description, expressions)).unwrap_or_else(|| {
            Err(PatternError {
                index: None,
                reason: Features::REGEX.left_out(),
                is_unsupported: false,
            })
        })
    }

    fn compile(description: String, expressions: &[&str]) -> Result<Self, PatternError> {
        if let Some(index) = expressions.iter().position(|each| each.len() > MAX_LENGTH) {
            let reason = format!("the expression is longer than {MAX_LENGTH} bytes; split it");
            return Err(PatternError {
                index: Some(index),
                reason,
                is_unsupported: true,
            });
        }
        let size_limit = MAX_COMPILED_BYTES * expressions.len().clamp(1, 16);
        let limits = Regex::config()
            .utf8_empty(false)
            .which_captures(WhichCaptures::Implicit)
            .nfa_size_limit(Some(size_limit))
            .hybrid_cache_capacity(CACHE_BYTES * expressions.len().clamp(1, 4));
        let translated: Vec<_> = expressions.iter().map(|each| from_pcre(each)).collect();
        if let Some(index) = translated.iter().position(|each| each.is_possessive) {
            let reason = "a possessive quantifier, such as *+, cannot be used; remove its plus";
            return Err(PatternError {
                index: Some(index),
                reason: reason.into(),
                is_unsupported: true,
            });
        }
        let translated: Vec<_> = translated.into_iter().map(|each| each.text).collect();
        let built = Regex::builder()
            .configure(limits)
            .syntax(
                syntax::Config::new()
                    .unicode(false)
                    .utf8(false)
                    .nest_limit(64),
            )
            .build_many(&translated);
        let regex = built.map_err(|error| {
            let reason = match error.syntax_error().map(ToString::to_string) {
                Some(text) => {
                    let cause = text.rsplit("error: ").next().unwrap_or_default();
                    format!("not a regular expression that can be used: {cause}")
                }
                None => format!(
                    "too large: it compiles to more than {} KB; use smaller counts in {{n,m}}",
                    size_limit >> 10
                ),
            };
            PatternError {
                index: error.pattern().map(|id| id.as_usize()),
                // The parser says so of look-around and backreferences.
                is_unsupported: error.syntax_error().is_none() || reason.contains("not supported"),
                reason,
            }
        })?;
        Ok(Self { description, regex })
    }

    /// Whether any expression matches anywhere in the value.
    pub(crate) fn is_match(&self, value: &[u8]) -> bool {
        with_regex(|| self.regex.is_match(value)) == Some(true)
    }

    /// The bytes that it takes once its cache is full.
    pub(crate) fn memory(&self) -> usize {
        self.regex.memory_usage() + CACHE_BYTES
    }
}

/// An expression in the syntax of the `regex` crate.
struct Translated {
    text: String,
    /// `regex` would take `a*+` for `(a*)+`, which matches other texts.
    is_possessive: bool,
}

/// Rewrites what PCRE and the `regex` syntax read differently.
fn from_pcre(expression: &str) -> Translated {
    let (mut out, mut rest, mut in_class) = (String::new(), expression, false);
    let (mut is_possessive, mut in_count) = (false, false);
    while let Some(character) = take(&mut rest) {
        let ends_quantifier = matches!(character, '*' | '+' | '?') || character == '}' && in_count;
        is_possessive |= !in_class && ends_quantifier && rest.starts_with('+');
        in_count = character == '{' && starts_with_count(rest) || in_count && character != '}';
        match character {
            '\\' => escape(&mut rest, in_class, &mut out),
            '[' if !in_class => {
                in_class = true;
                out.push('[');
                copy_prefix(&mut rest, "^", &mut out);
                copy_prefix(&mut rest, "]", &mut out);
            }
            '[' if let Some((name, after)) = rest.split_once(":]")
                && name.starts_with(':') =>
            {
                out.extend(["[", name, ":]"]);
                rest = after;
            }
            ']' if in_class => {
                in_class = false;
                out.push(']');
            }
            // These nest or combine classes in `regex`, and are plain characters in PCRE.
            '[' | '&' | '~' if in_class => out.extend(['\\', character]),
            '-' if in_class && is_plain_dash(&out, rest) => out.push_str(r"\-"),
            '{' if !in_class && !starts_with_count(rest) => out.push_str(r"\{"),
            _ => out.push(character),
        }
    }
    Translated {
        text: out,
        is_possessive,
    }
}

/// Translates what follows a backslash.
fn escape(rest: &mut &str, in_class: bool, out: &mut String) {
    match take(rest) {
        // Word boundaries in `regex`.
        Some(plain @ ('<' | '>')) => out.push(plain),
        Some('Q') => {
            let (quoted, after) = rest.split_once(r"\E").unwrap_or((rest, ""));
            for byte in quoted.bytes() {
                out.push_str(&format!(r"\x{byte:02X}"));
            }
            *rest = after;
        }
        Some('e') => out.push_str(r"\x1B"),
        Some('h') => out.push_str(r"[\t ]"),
        Some('Z') => out.push_str(r"\n?\z"),
        Some('b') if in_class => out.push_str(r"\x08"),
        Some('0') if !rest.starts_with(|next: char| next.is_ascii_digit()) => out.push_str(r"\x00"),
        Some('x')
            if let Some((digits, after)) =
                rest.strip_prefix('{').and_then(|r| r.split_once('}')) =>
        {
            match u8::from_str_radix(digits, 16) {
                Ok(byte) => out.push_str(&format!(r"\x{byte:02X}")),
                Err(_) => out.extend([r"\x{", digits, "}"]),
            }
            *rest = after;
        }
        Some(other) => out.extend(['\\', other]),
        None => out.push('\\'),
    }
}

/// PCRE reads a dash beside a class such as `\w` as a dash.
fn is_plain_dash(before: &str, after: &str) -> bool {
    [r"\w", r"\d", r"\s", r"\W", r"\D", r"\S"]
        .iter()
        .any(|class| before.ends_with(class) || after.starts_with(class))
        || before.ends_with('-')
}

/// Whether the text after a `{` is `n}`, `n,}` or `n,m}`.
fn starts_with_count(text: &str) -> bool {
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    text.split_once('}').is_some_and(|(count, _)| {
        let (least, most) = count.split_once(',').unwrap_or((count, ""));
        !least.is_empty() && digits(least) && digits(most)
    })
}

fn take(text: &mut &str) -> Option<char> {
    let mut characters = text.chars();
    let first = characters.next();
    *text = characters.as_str();
    first
}

fn copy_prefix(text: &mut &str, prefix: &str, out: &mut String) {
    if let Some(rest) = text.strip_prefix(prefix) {
        out.push_str(prefix);
        *text = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn expressions_mean_what_they_do_in_pcre() {
        let cases: &[(&str, &[u8], &[u8])] = &[
            (r"\<script\>", b"a<script>", b"script"),
            (r"\${jndi", b"${jndi:", b"$jndi"),
            (r"^a{2,3}$", b"aa", b"a{2,3}"),
            (r"^[\w-.]+$", b"a-b.c", b"a/b"),
            (r"^[a&&b[]+$", b"&[", b"c"),
            (r"^\++[*+]}+$", b"++*}}", b"*}"),
            (r"^[]a]$", b"]", b"b"),
            (r"^[[:digit:]x]+$", b"1x", b"d"),
            (r"\Qa.b\E+", b"a.bb", b"axb"),
            (r"(?i)^\/API\h", b"/api\t", b"/api/"),
            (r"^.\x{e9}$", b"\xff\xe9", b"\xff\xc3\xa9"),
        ];
        for (expression, matching, other) in cases {
            let patterns = Patterns::new(String::new(), &[expression])
                .unwrap_or_else(|PatternError { reason, .. }| panic!("{expression}: {reason}"));
            assert!(patterns.is_match(matching), "{expression}");
            assert!(!patterns.is_match(other), "{expression}");
        }
    }
}
