//! What we add to libinjection for SQL: a bound on its running time, and the HIGH sensitivity level.

use std::borrow::Cow;

use libinjectionrs::sqli::{SqliTokenizer, Token, TokenType, blacklist};
use libinjectionrs::{SqliFlags, SqliState};

/// The dots and backticks that one word may keep. A qualified name such as `db.table.column` needs fewer.
const MAX_SEPARATORS: usize = 8;

/// Databases' own catalogues and procedures. Ordinary text does not contain these names.
const SYSTEM_NAMES: &[&str] = &[
    "information_schema",
    "pg_catalog",
    "sqlite_master",
    "xp_cmdshell",
    "sysobjects",
];

/// Functions that blind and error-based attacks call.
const ATTACK_FUNCTIONS: &[&str] = &[
    "sleep",
    "pg_sleep",
    "benchmark",
    "load_file",
    "extractvalue",
    "updatexml",
];

/// Where the port's tokenizer ends a word.
fn ends_word(byte: u8) -> bool {
    matches!(byte, 0 | 9..=13 | b' '..=b'#' | b'%'..=b'-' | b'/' | b':'..=b'@' | b'['..=b'^' | b'{'..=b'~' | 0xA0)
}

/// Bounds the dots and backticks in each word, since the port reads the word again at each of them.
///
/// The changes keep the tokens as they were: a digit continues both a name and a number, a doubled backtick is an
/// escape, and a space may stand before any other backtick.
pub(crate) fn with_short_words(input: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memchr2_iter(b'.', b'`', input)
        .nth(MAX_SEPARATORS)
        .is_none()
    {
        return Cow::Borrowed(input);
    }
    let mut out = Vec::with_capacity(input.len());
    let (mut rest, mut separators) = (input, 0);
    while let [byte, tail @ ..] = rest {
        rest = tail;
        match (*byte, tail) {
            // Before a quote, either character may close one of Oracle's q'…' strings.
            (b'.' | b'`', [b'\'', ..]) | (b'`', [b'`', b'\'', ..]) => out.push(*byte),
            (b'.' | b'`', _) if separators < MAX_SEPARATORS => {
                separators += 1;
                out.push(*byte);
                // An escape is kept or dropped whole.
                if let (b'`', [b'`', after @ ..]) = (*byte, tail) {
                    out.push(b'`');
                    rest = after;
                }
            }
            (b'.', _) => out.push(b'0'),
            (b'`', [b'`', after @ ..]) => rest = after,
            (b'`', _) => {
                separators = 0;
                out.extend_from_slice(b" `");
            }
            (byte, _) => {
                if ends_word(byte) {
                    separators = 0;
                }
                out.push(byte);
            }
        }
    }
    Cow::Owned(out)
}

/// What HIGH finds beyond libinjection, which judges by the first five tokens and lets through some short attacks.
pub(crate) fn matches_at_high_sensitivity(input: &[u8]) -> bool {
    let quotes = [
        (b'\'', SqliFlags::FLAG_QUOTE_SINGLE),
        (b'"', SqliFlags::FLAG_QUOTE_DOUBLE),
    ];
    let mut quoted = quotes
        .into_iter()
        .filter(|(quote, _)| input.contains(quote));
    has_attack_phrase(input, SqliFlags::FLAG_QUOTE_NONE)
        || quoted
            .any(|(_, quote)| has_attack_phrase(input, quote) || escapes_from_string(input, quote))
}

/// Whether the text closes a string and goes on like an attack, however briefly: `admin'#`.
fn escapes_from_string(input: &[u8], quote: SqliFlags) -> bool {
    [SqliFlags::FLAG_SQL_ANSI, SqliFlags::FLAG_SQL_MYSQL]
        .into_iter()
        .any(|dialect| {
            let fingerprint = SqliState::new(input, quote | dialect).get_fingerprint();
            // Two strings with a word between them are how prose quotes things: 'yes' or 'no'.
            !matches!(&*fingerprint, "s&s" | "sos" | "sks")
                && blacklist::is_blacklisted(&fingerprint)
        })
}

/// Whether a phrase typical of attacks stands anywhere outside strings and comments.
fn has_attack_phrase(input: &[u8], quote: SqliFlags) -> bool {
    let mut tokens = SqliTokenizer::new(input, quote | SqliFlags::FLAG_SQL_ANSI);
    let mut recent: [Token; 4] = std::array::from_fn(|_| Token::new());
    while let Some(token) = tokens.next_token() {
        let pads_union = recent[3].token_type == TokenType::Union
            && (token.token_type == TokenType::LeftParenthesis
                || is_one_of(&token, &["all", "distinct"]));
        if token.token_type == TokenType::Comment || pads_union {
            continue;
        }
        recent.rotate_left(1);
        recent[3] = token;
        if ends_in_attack(&recent) {
            return true;
        }
    }
    false
}

fn ends_in_attack(recent: &[Token; 4]) -> bool {
    use TokenType::{
        Bareword, LeftParenthesis, LogicOperator, Number, Operator, Semicolon, String, Union,
    };
    let [_, _, before, last] = recent;
    match recent.each_ref().map(|token| token.token_type) {
        [LogicOperator, Number, Operator, Number] | [LogicOperator, String, Operator, String] => {
            is_one_of(before, &["=", "<>", "!=", "like"])
        }
        [.., Union, _] => is_one_of(last, &["select"]),
        [_, Semicolon, ..]
            if is_one_of(before, &["drop", "truncate", "alter", "insert", "delete"]) =>
        {
            is_one_of(last, &["table", "database", "into", "from"])
        }
        // Prose leaves a space before a parenthesis: "sleep (8 hours)".
        [.., LeftParenthesis] => {
            is_one_of(before, ATTACK_FUNCTIONS) && before.pos + before.len == last.pos
        }
        [.., String] => {
            is_one_of(&recent[1], &["waitfor"]) && is_one_of(before, &["delay", "time"])
        }
        [.., kind] => {
            let mut parts = last.value_as_str().split('.');
            let is_system_name = |part: &str| {
                SYSTEM_NAMES
                    .iter()
                    .any(|name| part.eq_ignore_ascii_case(name))
            };
            matches!(kind, Bareword | TokenType::Keyword | TokenType::Function)
                && parts.any(is_system_name)
        }
    }
}

fn is_one_of(token: &Token, words: &[&str]) -> bool {
    let text = token.value_as_str();
    token.token_type != TokenType::String
        && words.iter().any(|word| text.eq_ignore_ascii_case(word))
}
