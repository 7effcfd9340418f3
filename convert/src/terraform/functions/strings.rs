//! Functions on strings. Where they count characters, those are what a reader sees: Unicode's grapheme clusters.

use unicode_segmentation::UnicodeSegmentation;

use super::format::{format, format_list};
use super::{Outcome, check_bytes, check_elements, patterns};
use crate::terraform::failure::Result;
use crate::terraform::value::Value;

pub(super) fn call(name: &str, arguments: &[Value]) -> Outcome {
    let text = |index: usize| arguments[index].to_text();
    Ok(Some(match (name, arguments) {
        ("format", [_, values @ ..]) => format(&text(0)?, values)?.into(),
        ("formatlist", [_, values @ ..]) => format_list(&text(0)?, values)?,
        ("join", [_, lists @ ..]) if !lists.is_empty() => {
            let items = lists
                .iter()
                .map(Value::items)
                .collect::<Result<Vec<_>>>()?
                .concat();
            check_bytes(items.len().saturating_mul(text(0)?.len()))?;
            items
                .iter()
                .map(Value::to_text)
                .collect::<Result<Vec<_>>>()?
                .join(&text(0)?)
                .into()
        }
        ("substr", [_, offset, length]) => {
            substring(&text(0)?, offset.to_integer()?, length.to_integer()?).into()
        }
        ("lower", [_]) => {
            String::from_iter(text(0)?.chars().filter_map(|c| c.to_lowercase().next())).into()
        }
        ("upper", [_]) => String::from_iter(text(0)?.chars().map(upper)).into(),
        ("title", [_]) => title(&text(0)?).into(),
        ("strrev", [_]) => String::from_iter(text(0)?.graphemes(true).rev()).into(),
        ("chomp", [_]) => text(0)?.trim_end_matches(['\r', '\n']).into(),
        ("trimspace", [_]) => text(0)?.trim().into(),
        ("basename", [_]) => base_name(&text(0)?).into(),
        ("dirname", [_]) => clean_path(text(0)?.trim_end_matches(|c| c != '/')).into(),
        ("replace", [_, _, _]) => replace(&text(0)?, &text(1)?, &text(2)?)?.into(),
        (_, [_, _]) if let Some(function) = on_two_texts(name) => function(&text(0)?, &text(1)?)?,
        _ => return Ok(None),
    }))
}

type OnTwoTexts = fn(&str, &str) -> Result<Value>;

fn on_two_texts(name: &str) -> Option<OnTwoTexts> {
    Some(match name {
        "trim" => |text, cut| {
            Ok(text
                .trim_matches(|character| cut.contains(character))
                .into())
        },
        "trimprefix" => |text, prefix| Ok(text.strip_prefix(prefix).unwrap_or(text).into()),
        "trimsuffix" => |text, suffix| Ok(text.strip_suffix(suffix).unwrap_or(text).into()),
        "startswith" => |text, prefix| Ok(text.starts_with(prefix).into()),
        "endswith" => |text, suffix| Ok(text.ends_with(suffix).into()),
        "strcontains" => |text, part| Ok(text.contains(part).into()),
        "split" => split,
        "regex" => patterns::first,
        "regexall" => patterns::all,
        _ => return None,
    })
}

fn split(separator: &str, text: &str) -> Result<Value> {
    check_elements(text.split(separator).count())?;
    let pieces = text
        .split(separator)
        .filter(|piece| !(separator.is_empty() && piece.is_empty()));
    Ok(Value::strings(pieces))
}

/// A negative length takes the rest, and so does 0 if the offset is negative, which counts from the end.
fn substring(text: &str, offset: i64, length: i64) -> String {
    let characters = text.graphemes(true);
    let from_end = || {
        characters
            .clone()
            .count()
            .saturating_sub(offset.unsigned_abs() as usize)
    };
    let start = usize::try_from(offset).unwrap_or_else(|_| from_end());
    let length = usize::try_from(length)
        .ok()
        .filter(|length| *length > 0 || offset >= 0);
    characters
        .skip(start)
        .take(length.unwrap_or(usize::MAX))
        .collect()
}

/// Go maps one character to one, so `ß` stays.
fn upper(character: char) -> char {
    let mut upper = character.to_uppercase();
    upper
        .next()
        .filter(|_| upper.len() == 0)
        .unwrap_or(character)
}

fn title(text: &str) -> String {
    let starts_word = |before: char| {
        before.is_whitespace() || before.is_ascii() && !before.is_alphanumeric() && before != '_'
    };
    let cased = |(character, before)| {
        if starts_word(before) {
            upper(character)
        } else {
            character
        }
    };
    text.chars()
        .zip(" ".chars().chain(text.chars()))
        .map(cased)
        .collect()
}

fn base_name(path: &str) -> &str {
    let last = path.rsplit('/').find(|name| !name.is_empty());
    last.unwrap_or(if path.is_empty() { "." } else { "/" })
}

/// The shortest path that means the same, without looking at any file.
pub(super) fn clean_path(path: &str) -> String {
    let (root, mut names) = (if path.starts_with('/') { "/" } else { "" }, Vec::new());
    for name in path.split('/').filter(|name| !["", "."].contains(name)) {
        if name != ".." || names.pop_if(|last| *last != "..").is_none() && root.is_empty() {
            names.push(name);
        }
    }
    Some(root.to_owned() + &names.join("/"))
        .filter(|path| !path.is_empty())
        .unwrap_or(".".into())
}

/// `old` is a regular expression if it is between slashes.
fn replace(text: &str, old: &str, new: &str) -> Result<String> {
    if let Some(pattern) = old
        .strip_prefix('/')
        .and_then(|rest| rest.strip_suffix('/'))
    {
        return patterns::replace(text, pattern, new);
    }
    check_bytes(text.matches(old).count().saturating_mul(new.len()))?;
    Ok(text.replace(old, new))
}
