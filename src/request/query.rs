//! The arguments of a query string.

use super::form::percent_decode;
use super::split_once;

/// Each name and value, as written. Only `&` separates them.
pub(crate) fn arguments(query: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    query
        .split(|&byte| byte == b'&')
        .filter(|argument| !argument.is_empty())
        .map(|argument| {
            let (name, value) = split_once(argument, b'=');
            (name, value.unwrap_or_default())
        })
}

/// Each value of one argument, as written. Names ignore case and escapes: the origin reads `%75ser` as `user`.
pub(crate) fn values<'a>(query: &'a [u8], name: &[u8]) -> impl Iterator<Item = &'a [u8]> {
    let is_wanted = |found: &[u8]| {
        found.eq_ignore_ascii_case(name)
            || memchr::memchr2(b'%', b'+', found).is_some()
                && percent_decode(found).eq_ignore_ascii_case(name)
    };
    arguments(query).filter_map(move |(found, value)| is_wanted(found).then_some(value))
}
