//! The SQL tokens of a value, in each place where it may be pasted and in each dialect.

use std::borrow::Cow;

use libinjectionrs::SqliFlags;
use libinjectionrs::sqli::SqliTokenizer;
use libinjectionrs::sqli::TokenType::{self, *};
use memchr::{memchr, memmem};

/// libinjection takes these for names, and finds most of them only as parts of longer keywords.
const MORE_KEYWORDS: &str = "order group by waitfor table for with end escape offset to of do copy at zone \
    dumpfile attach pragma member mode";
const MORE_OPERATORS: &str = "ilike glob";

pub(super) struct Token<'a> {
    /// Keywords of every sort are `Keyword`.
    pub kind: TokenType,
    /// Its first 31 bytes, without the quotes of a string or the `@` of a variable.
    pub text: &'a [u8],
    /// From the start of `text` to the next token's.
    pub span: &'a [u8],
}

/// `words` has spaces between them.
pub(super) fn is_among(text: &[u8], words: &str) -> bool {
    let mut words = words.as_bytes().split(|&byte| byte == b' ');
    words.any(|word| text.eq_ignore_ascii_case(word))
}

impl Token<'_> {
    /// Whether it is one of these words or symbols, which have spaces between them.
    pub(super) fn is(&self, words: &str) -> bool {
        !matches!(self.kind, String | Comment) && is_among(self.text, words)
    }

    pub(super) fn is_literal(&self) -> bool {
        matches!(self.kind, Number | String)
    }

    pub(super) fn is_name(&self) -> bool {
        matches!(self.kind, Bareword | Function)
    }

    /// Whether no space follows it.
    pub(super) fn touches_next(&self) -> bool {
        let next = self.span.get(self.text.len());
        next.is_none_or(|byte| !byte.is_ascii_whitespace())
    }

    /// Whether it is a function's name and `after` starts with its arguments. Databases allow a space
    /// between those, but after an ordinary word that is how prose opens a parenthesis.
    pub(super) fn is_call(&self, after: &[Token]) -> bool {
        let is_empty = after.get(1).is_some_and(|it| it.kind == RightParenthesis);
        let is_code = self.kind == Function || self.text.contains(&b'_') || is_empty;
        after.first().is_some_and(|it| it.kind == LeftParenthesis)
            && (self.touches_next() || is_code)
    }
}

/// Whether `test` holds for any way to read the input. It gets the tokens, and the quote that comes before them.
pub(super) fn readings(input: &[u8], test: impl Fn(&[Token], SqliFlags) -> bool) -> bool {
    let input = &*with_mysql_code_uncommented(input);
    let has = |byte| memchr(byte, input).is_some();
    let quotes = [
        Some(SqliFlags::FLAG_QUOTE_NONE),
        has(b'\'').then_some(SqliFlags::FLAG_QUOTE_SINGLE),
        has(b'"').then_some(SqliFlags::FLAG_QUOTE_DOUBLE),
    ];
    // The dialects differ only in what starts a comment.
    let differ = has(b'#') || memmem::find(input, b"--").is_some();
    let dialects = [
        Some(SqliFlags::FLAG_SQL_ANSI),
        differ.then_some(SqliFlags::FLAG_SQL_MYSQL),
    ];
    quotes.into_iter().flatten().any(|quote| {
        let mut dialects = dialects.into_iter().flatten();
        dialects.any(|dialect| test(&tokens(input, quote | dialect), quote))
    })
}

/// A comment is kept only if it is last, or is nested.
fn tokens(input: &[u8], flags: SqliFlags) -> Vec<Token<'_>> {
    let (mut tokenizer, mut tokens) = (SqliTokenizer::new(input, flags), Vec::<Token>::new());
    while let Some(found) = tokenizer.next_token() {
        let span = input.get(found.pos..).unwrap_or_default();
        let text = span.get(..found.len).unwrap_or_default();
        if let Some(last) = tokens.last_mut() {
            let length = last.span.len().saturating_sub(span.len());
            last.span = last.span.get(..length).unwrap_or_default();
        }
        tokens.pop_if(|last| last.kind == Comment);
        let kind = match found.token_type {
            Union | Group | Expression | SqlType | Tsql | Collate => Keyword,
            Bareword if is_among(text, MORE_KEYWORDS) => Keyword,
            Bareword if is_among(text, MORE_OPERATORS) => Operator,
            kind => kind,
        };
        tokens.push(Token { kind, text, span });
    }
    tokens
}

/// MySQL runs what is inside `/*! … */`, which may start with a version. This blanks those marks.
fn with_mysql_code_uncommented(input: &[u8]) -> Cow<'_, [u8]> {
    let (mut output, mut from) = (Cow::Borrowed(input), 0);
    let find = |from: usize, mark: &[u8]| Some(from + memmem::find(input.get(from..)?, mark)?);
    while let Some(open) = find(from, b"/*!")
        && let Some(close) = find(open + 3, b"*/")
    {
        let digits = input
            .iter()
            .skip(open + 3)
            .take_while(|it| it.is_ascii_digit());
        let version = Some(digits.count().min(6)).filter(|count| *count >= 5);
        for marks in [open..open + 3 + version.unwrap_or(0), close..close + 2] {
            output
                .to_mut()
                .get_mut(marks)
                .unwrap_or_default()
                .fill(b' ');
        }
        from = close + 2;
    }
    output
}
