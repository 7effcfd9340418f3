//! `format` and `formatlist`.

use std::sync::LazyLock;

use num_traits::{Signed, Zero};
use regex::{Captures, Regex};
use unicode_segmentation::UnicodeSegmentation;

use super::check_bytes;
use super::encoding::encode_json;
use crate::terraform::failure::{Failure, Result, not_evaluated};
use crate::terraform::number::{Decimal, Number};
use crate::terraform::value::Value;

/// `%%`, or flags, a width, a precision, the number of an argument and a letter; or a stray `%`.
static VERB: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"%(?:%|([-+ #0]*)([1-9][0-9]*)?(?:\.([0-9]*))?(?:\[([1-9][0-9]*)\])?([a-zA-Z]))?")
        .expect("the pattern is valid")
});
const MAX_WIDTH: usize = 1000;

pub(super) fn format_list(specification: &str, values: &[Value]) -> Result<Value> {
    let mut lengths = values
        .iter()
        .filter_map(|value| Some(value.items().ok()?.len()));
    let length = lengths.next().unwrap_or(1);
    if lengths.any(|other| other != length) {
        return Err("the lists have different lengths".into());
    }
    let (mut lines, mut bytes) = (Vec::new(), 0);
    for index in 0..length {
        let cell = |value: &Value| value.items().map_or(value, |items| &items[index]).clone();
        let line = format(specification, &Vec::from_iter(values.iter().map(cell)))?;
        bytes += line.len();
        check_bytes(bytes)?;
        lines.push(line);
    }
    Ok(Value::strings(lines))
}

pub(super) fn format(specification: &str, values: &[Value]) -> Result<String> {
    let (mut out, mut copied, mut next, mut used) = (String::new(), 0, 0, 0);
    for found in VERB.captures_iter(specification) {
        let whole = found.get_match();
        out.push_str(&specification[copied..whole.start()]);
        copied = whole.end();
        if whole.as_str() == "%%" {
            out.push('%');
            continue;
        }
        let verb = Verb::new(&found)?;
        next = size(&found, 4)?.unwrap_or(next + 1);
        used = next.max(used);
        out.push_str(&verb.apply(values.get(next - 1).ok_or("there are too few arguments")?)?);
        check_bytes(out.len())?;
    }
    if used < values.len() {
        return Err("there are too many arguments".into());
    }
    Ok(out + &specification[copied..])
}

/// The number in one group of a verb, where no digits are 0.
fn size(found: &Captures, group: usize) -> Result<Option<usize>> {
    match found
        .get(group)
        .map(|digits| format!("0{}", digits.as_str()).parse())
    {
        None => Ok(None),
        Some(Ok(size @ ..=MAX_WIDTH)) => Ok(Some(size)),
        Some(_) => not_evaluated(format!("a number over {MAX_WIDTH} in a verb")),
    }
}

struct Verb<'a> {
    flags: &'a str,
    width: usize,
    precision: Option<usize>,
    letter: &'a str,
}

impl<'a> Verb<'a> {
    fn new(found: &Captures<'a>) -> Result<Verb<'a>> {
        Ok(Verb {
            flags: found.get(1).map_or("", |flags| flags.as_str()),
            width: size(found, 2)?.unwrap_or(0),
            precision: size(found, 3)?,
            letter: found.get(5).ok_or("a % does not start a verb")?.as_str(),
        })
    }

    fn apply(&self, value: &Value) -> Result<String> {
        let text = || {
            let (text, length) = (
                value.to_text()?,
                self.precision.filter(|length| *length > 0),
            );
            Ok::<String, Failure>(
                text.graphemes(true)
                    .take(length.unwrap_or(usize::MAX))
                    .collect(),
            )
        };
        let text = match (self.letter, value) {
            ("v", Value::String(text)) if !self.flags.contains('#') => text.to_string(),
            ("v", Value::Number(number)) if !self.flags.contains('#') => {
                let sign = if number.is_negative() { "-" } else { "" };
                format!("{sign}{}", general(number, None))
            }
            ("v", _) => encode_json(value)?,
            ("s", _) => text()?,
            ("q", _) => encode_json(&text()?.into())?,
            ("t", _) => return Ok(value.to_bool()?.to_string()),
            ("b" | "d" | "o" | "x" | "X", _) => return self.integer(&value.to_number()?),
            ("e" | "E" | "f" | "g" | "G", _) => return self.fraction(&value.to_number()?),
            (letter, _) => return Err(format!("there is no verb %{letter}").into()),
        };
        let filler = if self.flags.contains('0') { "0" } else { " " };
        let padding = filler.repeat(self.width.saturating_sub(text.graphemes(true).count()));
        Ok(if self.flags.contains('-') {
            text + &padding
        } else {
            padding + &text
        })
    }

    fn integer(&self, number: &Number) -> Result<String> {
        let integer = number.to_integer()?;
        if self.precision == Some(0) && integer.is_zero() {
            return Ok(String::new());
        }
        let (base, prefix) = match self.letter {
            "b" => (2, "0b"),
            "o" => (8, "0"),
            "d" => (10, ""),
            _ => (16, "0x"),
        };
        let prefix = if self.flags.contains('#') { prefix } else { "" };
        let (digits, length) = (
            integer.magnitude().to_str_radix(base),
            self.precision.unwrap_or(0),
        );
        let pads_with_zeros = self.precision.is_none();
        self.signed(
            integer.is_negative(),
            prefix,
            &format!("{digits:0>length$}"),
            pads_with_zeros,
        )
    }

    fn fraction(&self, number: &Number) -> Result<String> {
        let places = self.precision.unwrap_or(6) as i64;
        let magnitude = match self.letter {
            "f" => number.with_places(places).fixed(places),
            "e" | "E" => scientific(number.with_digits(places + 1), places),
            _ => general(number, self.precision),
        };
        self.signed(number.is_negative(), "", &magnitude, true)
    }

    fn signed(
        &self,
        is_negative: bool,
        prefix: &str,
        digits: &str,
        may_pad_with_zeros: bool,
    ) -> Result<String> {
        let sign = ['+', ' ']
            .into_iter()
            .find(|flag| self.flags.contains(*flag));
        let start = String::from_iter(if is_negative { Some('-') } else { sign }) + prefix;
        let missing = self.width.saturating_sub(start.len() + digits.len());
        let text = match (
            self.flags.contains('-'),
            self.flags.contains('0') && may_pad_with_zeros,
        ) {
            (true, true) => return not_evaluated("the flags - and 0 together"),
            (true, false) => start + digits + &" ".repeat(missing),
            (false, true) => start + &"0".repeat(missing) + digits,
            (false, false) => " ".repeat(missing) + &start + digits,
        };
        Ok(if ["X", "E", "G"].contains(&self.letter) {
            text.to_uppercase()
        } else {
            text
        })
    }
}

/// `%e`.
fn scientific(decimal: Decimal, places: i64) -> String {
    let exponent = if decimal.digits.is_empty() {
        0
    } else {
        decimal.point - 1
    };
    format!(
        "{}e{exponent:+03}",
        Decimal {
            point: 1,
            ..decimal
        }
        .fixed(places)
    )
}

/// `%g`: with an exponent only if that is large, and with no zeros at the end.
fn general(number: &Number, precision: Option<usize>) -> String {
    let precision = precision.map(|digits| digits.max(1) as i64);
    let decimal = precision.map_or_else(|| number.shortest(), |digits| number.with_digits(digits));
    let digits = decimal.digits.len() as i64;
    if digits > 0 && !(-4..precision.unwrap_or(6)).contains(&(decimal.point - 1)) {
        return scientific(decimal, digits - 1);
    }
    decimal.fixed(decimal.places())
}
