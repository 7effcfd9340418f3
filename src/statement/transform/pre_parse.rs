//! Transformations of the raw query, made before it is split into arguments.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::{Bytes, Transform, named, text};

named! {
    /// A change made to the query string before it is split into arguments.
    PreParse {
        None = "NONE",
        UrlDecode = "URL_DECODE",
        UrlDecodeUni = "URL_DECODE_UNI",
        ReplaceSemicolonsWithAmpersands = "REPLACE_SEMICOLONS_WITH_AMPERSANDS",
        CombineDuplicateQueryArgsByComma = "COMBINE_DUPLICATE_QUERY_ARGS_BY_COMMA",
    }
}

impl PreParse {
    /// Transforms a query, given without its `?`.
    pub(crate) fn apply<'a>(self, input: Cow<'a, [u8]>) -> Cow<'a, [u8]> {
        match self {
            Self::None => input,
            Self::UrlDecode => Transform::UrlDecode.apply(input),
            Self::UrlDecodeUni => Transform::UrlDecodeUni.apply(input),
            Self::ReplaceSemicolonsWithAmpersands => text::replace(input, b';', b'&'),
            Self::CombineDuplicateQueryArgsByComma => combine_duplicates(input),
        }
    }
}

/// Names ignore case here, as they do in `SingleQueryArgument`.
fn combine_duplicates(query: Bytes<'_>) -> Bytes<'_> {
    let mut arguments: Vec<(&[u8], Vec<&[u8]>)> = Vec::new();
    let mut places = BTreeMap::new();
    let mut repeated = false;
    for argument in query
        .split(|&byte| byte == b'&')
        .filter(|argument| !argument.is_empty())
    {
        let mut halves = argument.splitn(2, |&byte| byte == b'=');
        let name = halves.next().unwrap_or_default();
        let place = *places
            .entry(name.to_ascii_lowercase())
            .or_insert(arguments.len());
        match arguments.get_mut(place) {
            Some((_, values)) => {
                values.push(halves.next().unwrap_or_default());
                repeated = true;
            }
            None => arguments.push((argument, Vec::new())),
        }
    }
    if !repeated {
        return query;
    }
    let combined = arguments.iter().map(|(first, later)| {
        let mut argument = first.to_vec();
        if !later.is_empty() && !first.contains(&b'=') {
            argument.push(b'=');
        }
        for value in later {
            argument.push(b',');
            argument.extend_from_slice(value);
        }
        argument
    });
    combined.collect::<Vec<_>>().join(&b'&').into()
}
