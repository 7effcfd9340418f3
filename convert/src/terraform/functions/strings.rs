//! Functions on strings.

use std::rc::Rc;

use regex_lite::{Captures, Regex, RegexBuilder};

use super::{Outcome, check_bytes, check_elements};
use crate::terraform::unknown::Unknown;
use crate::terraform::value::Value;

const MAX_COMPILED_REGEX_BYTES: usize = 64 << 10;

pub(super) fn call(name: &str, arguments: &[Value]) -> Outcome {
    Ok(Some(match (name, arguments) {
        ("format", [specification, values @ ..]) => {
            format(&specification.to_text()?, values)?.into()
        }
        ("formatlist", [specification, values @ ..]) => {
            format_list(&specification.to_text()?, values)?
        }
        ("join", [separator, lists @ ..]) => {
            let items = lists
                .iter()
                .map(Value::items)
                .collect::<Result<Vec<_>, _>>()?
                .concat();
            let separator = separator.to_text()?;
            check_bytes(items.len().saturating_mul(separator.len()))?;
            items
                .iter()
                .map(Value::to_text)
                .collect::<Result<Vec<_>, _>>()?
                .join(&separator)
                .into()
        }
        ("substr", [text, offset, length]) => {
            let (text, offset) = (text.to_text()?, offset.to_integer()?);
            let start = if offset < 0 {
                offset.saturating_add(text.chars().count() as i64).max(0)
            } else {
                offset
            };
            let length = usize::try_from(length.to_integer()?).unwrap_or(usize::MAX);
            text.chars()
                .skip(start as usize)
                .take(length)
                .collect::<String>()
                .into()
        }
        _ => {
            let texts: Result<Vec<Rc<str>>, _> = arguments.iter().map(Value::to_text).collect();
            return match texts {
                Ok(texts) => on_texts(name, &Vec::from_iter(texts.iter().map(|text| &**text))),
                // The wrong type is a mistake only if the function is one of those.
                Err(message) => {
                    on_texts(name, &vec![""; arguments.len()])?.map_or(Ok(None), |_| Err(message))
                }
            };
        }
    }))
}

/// The functions all of whose arguments are strings.
fn on_texts(name: &str, arguments: &[&str]) -> Outcome {
    Ok(Some(match (name, arguments) {
        ("lower", [text]) => text.to_lowercase().into(),
        ("upper", [text]) => text.to_uppercase().into(),
        ("title", [text]) => title(text).into(),
        ("strrev", [text]) => text.chars().rev().collect::<String>().into(),
        ("chomp", [text]) => text.trim_end_matches(['\r', '\n']).into(),
        ("trimspace", [text]) => text.trim().into(),
        ("trim", [text, cut]) => text
            .trim_matches(|character| cut.contains(character))
            .into(),
        ("trimprefix", [text, prefix]) => text.strip_prefix(prefix).unwrap_or(text).into(),
        ("trimsuffix", [text, suffix]) => text.strip_suffix(suffix).unwrap_or(text).into(),
        ("startswith", [text, prefix]) => text.starts_with(prefix).into(),
        ("endswith", [text, suffix]) => text.ends_with(suffix).into(),
        ("strcontains", [text, part]) => text.contains(part).into(),
        ("basename", [path]) => path
            .trim_end_matches('/')
            .rsplit('/')
            .next()
            .unwrap_or_default()
            .into(),
        ("dirname", [path]) => path
            .rsplit_once('/')
            .map_or(
                ".",
                |(folder, _)| if folder.is_empty() { "/" } else { folder },
            )
            .into(),
        ("split", [separator, text]) => {
            check_elements(text.split(separator).count())?;
            let pieces = text
                .split(separator)
                .filter(|piece| !(separator.is_empty() && piece.is_empty()));
            Value::list(pieces.map(Value::from))
        }
        ("replace", [text, old, new]) => replace(text, old, new)?.into(),
        ("regex", [pattern, text]) => {
            let regex = compile(pattern)?;
            captured(
                &regex,
                &regex.captures(text).ok_or("the pattern does not match")?,
            )
        }
        ("regexall", [pattern, text]) => {
            let regex = compile(pattern)?;
            check_elements(
                regex
                    .find_iter(text)
                    .count()
                    .saturating_mul(regex.captures_len()),
            )?;
            Value::list(
                regex
                    .captures_iter(text)
                    .map(|captures| captured(&regex, &captures)),
            )
        }
        _ => return Ok(None),
    }))
}

fn title(text: &str) -> String {
    let before = std::iter::once(' ').chain(text.chars());
    let starts_word = |before: char| !before.is_alphanumeric() && before != '_';
    let cased = |(character, before): (char, char)| {
        if starts_word(before) {
            character.to_uppercase().to_string()
        } else {
            character.into()
        }
    };
    text.chars().zip(before).map(cased).collect()
}

fn compile(pattern: &str) -> Result<Regex, String> {
    let regex = RegexBuilder::new(pattern)
        .size_limit(MAX_COMPILED_REGEX_BYTES)
        .build();
    regex.map_err(|error| format!("the pattern is not valid: {error}"))
}

/// The whole match, or a list of the groups, or if they have names, an object.
fn captured(regex: &Regex, captures: &Captures) -> Value {
    let mut groups = captures
        .iter()
        .map(|group| group.map_or(Value::Null, |group| group.as_str().into()));
    let whole = groups.next().unwrap_or(Value::Null);
    let names: Vec<_> = regex.capture_names().flatten().collect();
    match (captures.len(), names.is_empty()) {
        (1, _) => whole,
        (_, true) => Value::tuple(groups),
        (_, false) => Value::object(names.into_iter().zip(groups)),
    }
}

/// `old` is a regular expression if it is between slashes.
fn replace(text: &str, old: &str, new: &str) -> Result<String, String> {
    let Some(pattern) = old
        .strip_prefix('/')
        .and_then(|rest| rest.strip_suffix('/'))
    else {
        check_bytes(text.matches(old).count().saturating_mul(new.len()))?;
        return Ok(text.replace(old, new));
    };
    let regex = compile(pattern)?;
    let copies = regex.find_iter(text).count().saturating_mul(new.len());
    check_bytes(copies.saturating_add(text.len().saturating_mul(new.matches('$').count())))?;
    Ok(regex.replace_all(text, new).into())
}

fn format_list(specification: &str, values: &[Value]) -> Result<Value, String> {
    let mut lengths = values
        .iter()
        .filter_map(|value| Some(value.items().ok()?.len()));
    let length = lengths.next().unwrap_or(1);
    if lengths.any(|other| other != length) {
        return Err("the lists have different lengths".into());
    }
    let (mut lines, mut bytes) = (Vec::new(), 0);
    for index in 0..length {
        let row: Vec<_> = values
            .iter()
            .map(|value| value.items().map_or(value, |items| &items[index]).clone())
            .collect();
        let line = format(specification, &row)?;
        bytes += line.len();
        check_bytes(bytes)?;
        lines.push(line.into());
    }
    Ok(Value::list(lines))
}

/// Each verb is `%[flags][width][.precision][[number]]letter`.
fn format(specification: &str, values: &[Value]) -> Result<String, String> {
    let (mut out, mut rest, mut next) = (String::new(), specification, 0);
    while let Some((before, after)) = rest.split_once('%') {
        out.push_str(before);
        let end = after
            .find(|letter: char| letter.is_ascii_alphabetic() || letter == '%')
            .ok_or("a % has no letter after it")?;
        let (options, letter) = (&after[..end], after.as_bytes()[end]);
        rest = &after[end + 1..];
        if letter == b'%' {
            out.push('%');
            continue;
        }
        let (options, position) = options.split_once('[').unwrap_or((options, ""));
        next = position
            .trim_end_matches(']')
            .parse()
            .map_or(next, |position: usize| position.wrapping_sub(1));
        out.push_str(&format_value(
            values.get(next).ok_or("there are too few arguments")?,
            options,
            letter,
        )?);
        next += 1;
        check_bytes(out.len())?;
    }
    Ok(out + rest)
}

fn format_value(value: &Value, options: &str, letter: u8) -> Result<String, String> {
    let sizes = options.trim_start_matches(['-', '+', '0', '#', ' ']);
    let flags = &options[..options.len() - sizes.len()];
    let (width, precision) = sizes.split_once('.').unwrap_or((sizes, ""));
    let (width, precision) = (
        usize::from(width.parse().unwrap_or(0_u8)),
        precision.parse::<u8>().ok().map(usize::from),
    );
    let json = |value: &Value| value.to_json(&Unknown::to_json).to_string();
    let text = match letter {
        b's' => value
            .to_text()?
            .chars()
            .take(precision.unwrap_or(usize::MAX))
            .collect(),
        b'v' if flags.contains('#') => json(value),
        b'v' => value
            .to_text()
            .map_or_else(|_| json(value), |text| text.to_string()),
        b'q' => json(&Value::String(value.to_text()?)),
        b't' => value.to_bool()?.to_string(),
        b'd' => value.to_integer()?.to_string(),
        b'x' => format!("{:x}", value.to_integer()?),
        b'X' => format!("{:X}", value.to_integer()?),
        b'f' => format!("{:.*}", precision.unwrap_or(6), value.to_number()?),
        _ => {
            return Err(format!(
                "ratewall does not have the verb %{}",
                char::from(letter)
            ));
        }
    };
    Ok(match () {
        () if flags.contains('-') => format!("{text:<width$}"),
        () if flags.contains('0') => format!("{text:0>width$}"),
        () => format!("{text:>width$}"),
    })
}
