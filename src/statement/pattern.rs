//! Regular expressions: AWS's subset of PCRE, on bytes, matched in linear time.

mod required;

use std::borrow::Cow;
use std::rc::Rc;

use regex_automata::meta::Regex;
use regex_automata::nfa::thompson::WhichCaptures;
use regex_automata::util::syntax;

use crate::features::{Features, with_regex};
pub(crate) use required::ByteIndex;
use required::{BLOCK, Required};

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
    required: Required,
    /// A value that matches one of these is no match.
    pub exceptions: Option<Rc<Patterns>>,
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
        if let Some(index) = expressions
            .iter()
            .position(|each| needs_unicode_tables(each))
        {
            return Err(PatternError {
                index: Some(index),
                reason: "the flag u cannot be used with classes or with the flag i; remove it"
                    .into(),
                is_unsupported: false,
            });
        }
        let syntax = syntax::Config::new()
            .unicode(false)
            .utf8(false)
            .nest_limit(64);
        let parse = |(index, each): (usize, &Translated)| {
            syntax::parse_with(&each.text, &syntax).map_err(|error| {
                let text = error.to_string();
                let cause = text.rsplit("error: ").next().unwrap_or_default();
                PatternError {
                    index: Some(index),
                    // The parser says so of look-around and backreferences.
                    is_unsupported: cause.contains("not supported"),
                    reason: format!("not a regular expression that can be used: {cause}"),
                }
            })
        };
        let parsed = translated.iter().enumerate().map(parse);
        let parsed: Vec<_> = parsed.collect::<Result<_, _>>()?;
        let built = Regex::builder()
            .configure(limits)
            .build_many_from_hir(&parsed);
        let regex = built.map_err(|_| PatternError {
            index: None,
            is_unsupported: true,
            reason: format!(
                "too large: it compiles to more than {} KB; use smaller counts in {{n,m}}",
                size_limit >> 10
            ),
        })?;
        Ok(Self {
            description,
            regex,
            required: Required::of(&parsed),
            exceptions: None,
        })
    }

    /// Whether any expression matches anywhere in the value, and no exception does.
    pub(crate) fn is_match(&self, value: &[u8]) -> bool {
        with_regex(|| self.regex.is_match(value)) == Some(true)
            && !self
                .exceptions
                .as_ref()
                .is_some_and(|it| it.is_match(value))
    }

    /// Whether any of the values is a match. `index` is theirs.
    pub(crate) fn is_match_among(&self, values: &[Cow<[u8]>], index: &ByteIndex) -> bool {
        for (values, mut candidates) in values.chunks(BLOCK).zip(self.required.candidates(index)) {
            while let Some(value) = values.get(candidates.trailing_zeros() as usize) {
                if self.is_match(value) {
                    return true;
                }
                candidates &= candidates - 1;
            }
        }
        false
    }

    /// The bytes that it takes once its cache is full.
    pub(crate) fn memory(&self) -> usize {
        self.regex.memory_usage() + CACHE_BYTES
    }
}

/// The module has no Unicode tables. The command line has them, and must refuse what the module does.
fn needs_unicode_tables(expression: &str) -> bool {
    let has_flag = |flag| {
        let mut groups = expression.split("(?").skip(1);
        groups.any(|rest| {
            rest.chars()
                .take_while(char::is_ascii_alphabetic)
                .any(|it| it == flag)
        })
    };
    let mut escapes = expression.split('\\').skip(1);
    let classes = ['b', 'B', 'd', 'D', 'p', 'P', 's', 'S', 'w', 'W'];
    has_flag('u') && (has_flag('i') || escapes.any(|rest| rest.starts_with(classes)))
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
    use proptest::prelude::*;

    use super::*;
    use crate::arbitrary::{seeded, text_of};

    const SYNTAX: &str = r"a b A < é \xff . ^ $ \b | | ( ) (a|<b) (?i) ? * + {2} [a<] [^a] \w";

    proptest! {
        #![proptest_config(seeded(1000))]

        #[test]
        fn the_index_hides_no_match(
            pieces in prop::collection::vec(prop::sample::select(Vec::from_iter(SYNTAX.split(' '))), 0..7),
            value in text_of("a b A B < é"),
            position in 0..130_usize,
        ) {
            if let Ok(patterns) = Patterns::new(String::new(), &[&pieces.concat()]) {
                let mut values = vec![Cow::from(&b"-"[..]); 130];
                values[position] = value.get(..position % 6).unwrap_or(&value).into();
                let expected = values.iter().any(|value| patterns.is_match(value));
                prop_assert_eq!(patterns.is_match_among(&values, &ByteIndex::of(&values)), expected);
            }
        }
    }

    #[test]
    fn an_expression_that_needs_unicode_tables_is_refused_whether_or_not_they_are_built_in() {
        let loads = [
            r"(?u)\w",
            r"(?iu)a",
            r"(?u:\pL)",
            r"(?u)é.",
            r"(?P<user>\w)",
        ]
        .map(|expression| Patterns::new(String::new(), &[expression]).is_ok());
        assert_eq!(loads, [false, false, false, true, true]);
    }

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
