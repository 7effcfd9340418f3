//! Phrases that only SQL has. They count wherever they stand, outside strings and comments.

use libinjectionrs::sqli::TokenType::{
    Bareword, Comma, Comment, Evil, Function, Keyword, LeftParenthesis, LogicOperator, Number,
    Operator, RightParenthesis, Semicolon, String, Variable,
};

use super::tokens::{Token, is_among};

/// Databases' own catalogues and procedures. Ordinary text does not contain these names.
const SYSTEM_NAMES: &str = "information_schema pg_catalog sqlite_master xp_cmdshell sysobjects";
/// Functions that blind and error-based attacks call.
const ATTACK_FUNCTIONS: &str = "sleep pg_sleep benchmark load_file extractvalue updatexml";
const OBJECTS: &str = "table database schema user function procedure trigger view";
/// A list of columns that is longer than this is not prose. The bound keeps the search linear.
const LONGEST_LIST: usize = 64;

pub(super) fn has_attack_phrase(tokens: &[Token]) -> bool {
    (0..tokens.len()).any(|at| {
        let (before, rest) = tokens.split_at(at);
        rest.split_first()
            .is_some_and(|(token, after)| starts_phrase(before, token, after))
    })
}

/// The tokens from the first that is neither an opening parenthesis nor one of `words`.
fn skip<'t, 'a>(tokens: &'t [Token<'a>], words: &str) -> &'t [Token<'a>] {
    let is_skipped = |it: &&Token| it.kind == LeftParenthesis || it.is(words);
    tokens
        .split_at(tokens.iter().take_while(is_skipped).count())
        .1
}

fn starts_phrase(before: &[Token], token: &Token, after: &[Token]) -> bool {
    let previous = before.last();
    let is_in_sql = previous.is_none_or(|it| !it.is_name() && it.kind != Keyword);
    match (token.kind, after) {
        (Keyword, _) if token.is("union except intersect") => match skip(after, "all distinct") {
            [select, list @ ..] if select.is("select") => {
                let is_in_number =
                    |it: &Token| matches!(it.kind, Number | Operator | RightParenthesis);
                is_select_list(list, is_in_sql)
                    || (1..5).contains(&before.len()) && before.iter().all(is_in_number)
            }
            _ => false,
        },
        // After a word and a space it is an instruction on a form: "Toppings (select 2)".
        (LeftParenthesis, [select, list @ ..]) if select.is("select") => {
            previous.is_none_or(|it| {
                it.touches_next()
                    || matches!(it.kind, Operator | LogicOperator | Comma | Keyword)
                    || it.is("exists any")
            }) && is_select_list(list, true)
        }
        (LogicOperator, _) => match skip(after, "not") {
            [left, sign, right, ..] if sign.is("= <> != like") => {
                left.is_literal() && left.kind == right.kind
                    || left.is_name() && left.text == right.text
            }
            _ => false,
        },
        (Semicolon, [verb, rest @ ..]) => starts_statement(verb, rest, is_in_sql),
        (Keyword, [kind, time, ..]) if token.is("waitfor") => {
            kind.is("delay time") && time.kind == String
        }
        // A comment within a comment ends in different places in different dialects.
        (Evil, _) => memchr::memmem::find(token.span, b"*/").is_some(),
        // Prose leaves a space before a parenthesis: "sleep (8 hours)".
        (Bareword | Function, [open, ..]) if token.is(ATTACK_FUNCTIONS) => {
            open.kind == LeftParenthesis && token.touches_next()
        }
        (Bareword | Function | Keyword, _) => {
            let mut parts = token.text.split(|&byte| byte == b'.');
            parts.any(|part| part.len() >= 10 && is_among(part, SYSTEM_NAMES))
        }
        _ => false,
    }
}

/// Whether a statement starts here. `is_in_sql` is as for [`is_select_list`].
pub(super) fn starts_statement(verb: &Token, rest: &[Token], is_in_sql: bool) -> bool {
    match rest {
        _ if verb.is("select") => is_select_list(rest, is_in_sql),
        [object, ..] if verb.is("drop truncate alter create") => object.is(OBJECTS),
        [word, ..] if verb.is("insert delete") => word.is("into from"),
        [_, set, ..] if verb.is("update") => set.is("set"),
        [name, after @ ..] if verb.is("declare set exec execute call") => {
            name.kind == Variable
                || name.is_name() && (name.text.contains(&b'_') || name.is_call(after))
                || name.kind == LeftParenthesis && verb.is("exec execute")
        }
        [] | [Token { kind: Comment, .. }] => verb.is("shutdown"),
        _ => false,
    }
}

/// Whether what follows SELECT is a list of values, and not the rest of a sentence. `is_in_sql` says that what
/// came before SELECT was no prose.
pub(super) fn is_select_list(tokens: &[Token], is_in_sql: bool) -> bool {
    let mut rest = tokens;
    for position in 0..LONGEST_LIST {
        let [item, after @ ..] = skip(rest, "all distinct - + ~ !") else {
            return false;
        };
        let is_call =
            item.touches_next() && after.first().is_some_and(|it| it.kind == LeftParenthesis);
        if item.kind == Variable
            || item.is("*")
            || is_call
            || item.kind == Function && item.is_call(after) && is_in_sql
        {
            return true;
        } else if item.is("case top") {
            return after
                .first()
                .is_some_and(|it| it.is("when (") || it.kind == Number)
                && is_in_sql;
        } else if !item.is_literal() && !item.is_name() && item.kind != Keyword {
            return false;
        }
        let closed = after
            .iter()
            .take(LONGEST_LIST)
            .take_while(|it| it.kind == RightParenthesis)
            .count();
        let is_subquery = closed > 0 && tokens.first().is_some_and(|it| it.kind != LeftParenthesis);
        rest = match after.split_at(closed).1 {
            [from, table @ ..] if from.is("from") => return is_table(table, is_in_sql),
            _ if is_subquery && item.is_literal() => return true,
            // A year or a quoted word can end a name, as in "Credit Union Select 2024".
            [] if item.is_literal() => return is_in_sql || position > 0 || item.text.len() == 1,
            [] => return is_in_sql && position > 0,
            [next, more @ ..] if matches!(next.kind, Comma | Operator) || next.is("|| as .") => {
                more
            }
            [next, ..] if matches!(next.kind, Comment | Semicolon) => {
                return is_in_sql || item.is_literal() || position > 0;
            }
            [next, ..] => {
                return item.is_literal()
                    && (next.is("into where union limit and or") && is_in_sql || position > 1);
            }
        };
    }
    true
}

fn is_table(tokens: &[Token], is_in_sql: bool) -> bool {
    match skip(tokens, "") {
        [table, ..] if table.is_literal() => false,
        [_, _, clause, ..] if clause.is("where join") => true,
        [_, next, ..] => is_in_sql || !next.is_name(),
        rest => !rest.is_empty(),
    }
}
