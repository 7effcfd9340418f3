//! Whether text can really be SQL.
//!
//! libinjection compares the kinds of a value's first five tokens with those of known attacks. Titles, searches and
//! passwords have the same kinds by chance. An injection must also continue the statement that it is pasted into
//! without a syntax error, and it must do something there. This module tests both.

use libinjectionrs::SqliFlags;
use libinjectionrs::sqli::TokenType::{
    Bareword, Comma, Comment, Dot, Evil, Function, Keyword, LeftBrace, LeftParenthesis,
    LogicOperator, Number, Operator, RightBrace, RightParenthesis, Semicolon, String, Variable,
};

use super::phrases::{has_attack_phrase, is_select_list, starts_statement};
use super::tokens::{Token, readings};

/// Every injection has one of these words, or some of the punctuation in [`may_be_sql`].
const JOINING_WORDS: &str =
    "or and xor union select having by like rlike regexp limit where case waitfor";
const COMPARISONS: &str = "= < > <= >= <> != <=> :=";
/// These are also English, so they count only before a value.
const COMPARING_WORDS: &str = "like rlike regexp ilike glob in";
/// People write these in formulas, and on their own they give an attacker nothing.
const ARITHMETIC: &str = "abs avg ceil cos count exp floor ln log max min mod pi pow power round sin \
    sqrt sum tan translate";

/// A quick test that most text fails, and that spares it the tokenizer.
pub(super) fn may_be_sql(input: &[u8]) -> bool {
    let mut rest = input;
    loop {
        let letters = rest
            .iter()
            .take_while(|it| it.is_ascii_alphabetic())
            .count();
        let (word, after) = rest.split_at(letters);
        if could_join(word) && super::tokens::is_among(word, JOINING_WORDS) {
            return true;
        }
        rest = match after {
            [] => return false,
            // The apostrophe in a word. If SQL follows, one of the words above does.
            [b'\'', b'a'..=b'z' | b'A'..=b'Z', ..] if letters > 0 => after.split_at(1).1,
            [b'\'' | b'"' | b'`' | b'(' | b';' | b'#' | b'\\', ..]
            | [b'-', b'-', ..]
            | [b'/', b'*', ..]
            | [b'|', b'|', ..]
            | [b'&', b'&', ..]
            | [b'@', b'@', ..] => return true,
            [_, after @ ..] => after,
        };
    }
}

/// A quicker test than the list itself: whether it has the length and the first two letters of one of [`JOINING_WORDS`].
fn could_join(word: &[u8]) -> bool {
    let [first, second, ..] = word else {
        return false;
    };
    matches!(
        (word.len(), &[first | 0x20, second | 0x20]),
        (2, b"or" | b"by")
            | (3, b"an" | b"xo")
            | (4, b"li" | b"ca")
            | (5, b"un" | b"rl" | b"li" | b"wh")
            | (6, b"se" | b"ha" | b"re")
            | (7, b"wa")
    )
}

/// Whether it is SQL that does something, in place of a number or a name, or after it closes a string.
pub(super) fn changes_a_statement(input: &[u8]) -> bool {
    readings(input, |tokens, quote| {
        has_attack_phrase(tokens)
            || Parts::of(tokens).is_some_and(|parts| match quote {
                SqliFlags::FLAG_QUOTE_NONE if starts_with_number(tokens) => {
                    parts.acts_after_number(tokens)
                }
                SqliFlags::FLAG_QUOTE_NONE => parts.acts_after_word(tokens),
                _ => parts.acts_after_string(tokens),
            })
    })
}

fn starts_with_number(tokens: &[Token]) -> bool {
    let first = tokens
        .iter()
        .find(|it| !matches!(it.kind, LeftParenthesis | Operator));
    first.is_some_and(|first| first.kind == Number)
}

/// What the grammar allows next.
#[derive(Clone, Copy, PartialEq)]
enum Next {
    Operand,
    Operator,
    /// Dialects differ too much in what may follow a keyword.
    Anything,
}

/// What a well-formed piece of SQL holds.
#[derive(Default)]
struct Parts {
    /// A keyword, a function or a variable. Two letters with no space after them, as in a password, are too few.
    word: bool,
    comparison: bool,
    /// A comparison in which no column takes part, whose result the author chose.
    fixed_comparison: bool,
    /// A value straight after a keyword or a logical operator: `OR 1`, `ORDER BY 2`.
    fixed_operand: bool,
    call: bool,
    /// A call of a known function, without the space that prose leaves before a parenthesis.
    tight_call: bool,
    variable: bool,
    /// A comment that cuts off the rest of the statement.
    comment: bool,
    /// A logical operator.
    logic: bool,
    /// One with a sign or a parenthesis straight after it, as no writer puts it: `or(1)`, `or-1`.
    tight_logic: bool,
    /// How many parentheses are open, and whether one of the statement's own has been closed.
    depth: isize,
    leaves_parenthesis: bool,
}

impl Parts {
    /// `None` if the tokens cannot be part of a statement in any dialect. Once they have added a condition,
    /// what follows no longer matters, so that syntax which is unknown here cannot hide an attack.
    fn of(tokens: &[Token]) -> Option<Self> {
        let (mut parts, mut next, mut has_aliases) = (Self::default(), Next::Anything, false);
        let mut previous: Option<&Token> = None;
        let mut rest = tokens;
        while let [token, after @ ..] = rest {
            let follows = |kind| previous.is_some_and(|it| it.kind == kind);
            let (allows_operand, allows_operator) = (next != Next::Operator, next != Next::Operand);
            next = match token.kind {
                // Dialects end a nested comment in different places.
                Comment | Evil => {
                    return Some(Self {
                        comment: true,
                        ..parts
                    })
                    .filter(|it| allows_operator || it.word);
                }
                Bareword | Function if token.is_call(after) && allows_operand => Next::Operand,
                // ODBC's escapes, such as `{d '2020-01-01'}`, start with a word.
                Bareword | Function if follows(LeftBrace) => Next::Operand,
                LeftParenthesis | LeftBrace if allows_operand => Next::Operand,
                RightParenthesis if allows_operator || follows(LeftParenthesis) => Next::Operator,
                RightBrace if allows_operator => Next::Operator,
                Operator if token.is("not sounds") => Next::Anything,
                Operator if token.is("*") && (follows(LeftParenthesis) || follows(Keyword)) => {
                    Next::Anything
                }
                Operator if token.is("+ - ! ~ !!") => Next::Operand,
                Operator | LogicOperator | Comma | Dot if allows_operator => Next::Operand,
                Keyword | Semicolon => Next::Anything,
                Number | String | Variable | Bareword | Function if allows_operand => {
                    Next::Operator
                }
                // MySQL joins neighbouring strings.
                String if follows(String) => Next::Operator,
                Bareword | Function if has_aliases => Next::Operator,
                _ => {
                    let has_condition =
                        parts.word && parts.logic && (parts.comparison || parts.tight_call);
                    return (has_condition && allows_operator).then_some(parts);
                }
            };
            parts.note(previous, token, after);
            has_aliases |=
                token.is("select from") && parts.comparison | parts.call | parts.fixed_operand;
            (previous, rest) = (Some(token), after);
        }
        (next != Next::Operand || parts.word).then_some(parts)
    }

    fn note(&mut self, previous: Option<&Token>, token: &Token, after: &[Token]) {
        let operand = after
            .iter()
            .take(8)
            .find(|it| it.kind != LeftParenthesis && !it.is("+ - ! ~ not"));
        match token.kind {
            LeftParenthesis => self.depth += 1,
            RightParenthesis => {
                self.depth -= 1;
                self.leaves_parenthesis |= self.depth < 0;
            }
            Variable => self.variable |= token.span.len() > 3 && !token.is("null unknown"),
            Bareword | Function if token.is_call(after) => {
                let is_plural =
                    matches!(after, [_, s, end, ..] if s.is("s") && end.kind == RightParenthesis);
                let is_known = token.kind == Function
                    || token.is("user database password")
                    || token.text.contains(&b'_');
                let counts = is_known && !is_plural && !token.is(ARITHMETIC);
                self.call |= counts;
                self.tight_call |= counts && token.touches_next();
                self.word |= counts && token.text.len() > 2;
            }
            Keyword | Operator | LogicOperator => {
                let is_word = token.text.first().is_some_and(u8::is_ascii_alphabetic);
                self.word |= is_word && (token.text.len() > 2 || !token.touches_next());
                let is_fixed = operand.is_some_and(Token::is_literal);
                self.fixed_operand |= is_fixed
                    && (token.kind == LogicOperator
                        || token.is("by limit having where outfile dumpfile"));
                self.logic |= token.kind == LogicOperator;
                self.tight_logic |=
                    token.kind == LogicOperator && is_word && is_fixed && token.touches_next();
                let is_value = is_fixed || operand.is_some_and(|it| it.kind == Variable);
                let compares = match operand {
                    Some(value) if token.is("is") => value.is("null true false"),
                    _ if token.is("between") => is_value && self.logic,
                    _ => token.is(COMPARISONS) || token.is(COMPARING_WORDS) && is_value,
                };
                if compares {
                    self.comparison = true;
                    self.fixed_comparison |= is_fixed && previous.is_some_and(Token::is_literal);
                }
            }
            _ => {}
        }
    }

    fn acts_after_string(&self, tokens: &[Token]) -> bool {
        let acts = self.comparison
            || self.call
            || self.variable
            || self.comment
            || self.fixed_operand
            || self.leaves_parenthesis && tokens.len() > 3;
        // The statement's own quote closes a string that the text leaves open, as in `'-'`.
        let rejoins = matches!(tokens, [_, _, .., last] if last.kind == String);
        if self.word {
            return acts || rejoins && tokens.get(1).is_some_and(|it| it.kind != Keyword);
        }
        let is_user_name = |it: &u8| matches!(it, b'a'..=b'z' | b'0'..=b'9' | b'.' | b'@' | b'_');
        match tokens {
            [name, comment]
                if comment.text.starts_with(b"--")
                    && name.text.len() > 2
                    && name.text.iter().all(is_user_name) =>
            {
                true
            }
            _ => (acts || rejoins) && self.depth <= 0 && is_plain(tokens),
        }
    }

    fn acts_after_number(&self, tokens: &[Token]) -> bool {
        if self.leaves_parenthesis {
            return self.acts_after_string(tokens);
        } else if self.word {
            let picks = self.tight_logic
                || self.fixed_operand
                    && tokens
                        .iter()
                        .any(|it| it.is("by limit outfile dumpfile true false"));
            return self.comparison || self.call || self.variable || self.comment || picks;
        }
        // A range of pages or dates and a dash in a sentence look like a number and a comment.
        let is_dash = !self.logic
            && matches!(tokens, [.., number, comment] if comment.text.starts_with(b"--")
            && comment.text.iter().any(u8::is_ascii_alphanumeric)
            && !(number.touches_next() && comment.text.starts_with(b"-- ")));
        (self.comment && !is_dash
            || self.logic && (self.comparison || self.fixed_operand)
            || self.variable)
            && self.depth == 0
            && is_plain(tokens)
    }

    /// A word is SQL only in place of a column's name, which is rare, and most prose starts with one.
    fn acts_after_word(&self, tokens: &[Token]) -> bool {
        let is_query = match tokens {
            [select, rest @ ..] if select.is("select") => {
                let is_marked = select.text == b"SELECT"
                    || self.comparison
                    || self.comment
                    || rest.iter().any(|it| it.is("* ,"));
                is_marked && rest.iter().any(|it| it.is("from")) && is_select_list(rest, true)
            }
            [verb, rest @ ..] => {
                (self.comment || self.comparison || rest.iter().any(|it| it.kind == Semicolon))
                    && starts_statement(verb, rest, false)
            }
            [] => false,
        };
        let reads_setting = tokens
            .iter()
            .any(|it| it.kind == Variable && it.is("version datadir hostname servername"));
        let cuts_off = self.comment && (self.comparison || self.fixed_operand || self.call);
        let chooses = self.comparison && tokens.iter().any(|it| it.is("when"));
        is_query
            || reads_setting
            || self.word
                && (self.tight_call
                    || self.fixed_comparison
                    || self.tight_logic
                    || cuts_off
                    || chooses)
    }
}

/// Whether text without SQL's words is free of the stray punctuation and the jumbled names of a generated password.
fn is_plain(tokens: &[Token]) -> bool {
    let is_usual = |byte: &u8| {
        byte.is_ascii_alphanumeric() || b" \t\r\n\0_.@-/%'\"".contains(byte) || !byte.is_ascii()
    };
    let is_plain = |token: &Token| match (token.kind, token.span) {
        (Comment, [b'-', b'-', b' ', ..]) => true,
        (Comment | Evil, [b'/', b'*', text @ ..] | [_, text @ ..]) => {
            text.iter().all(|it| is_usual(it) || *it == b'*')
        }
        (String, text) => text.iter().all(is_usual),
        (Bareword | Function | Variable, _) => {
            token.text.len() > 1
                && token
                    .text
                    .iter()
                    .all(|it| matches!(it, b'a'..=b'z' | b'_' | b'.'))
        }
        _ => true,
    };
    tokens.iter().all(is_plain)
}
