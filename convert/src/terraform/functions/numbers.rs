//! Functions on numbers.

use std::cmp::Ordering;

use num_bigint::BigInt;

use super::Outcome;
use crate::terraform::failure::{Failure, Result, not_evaluated};
use crate::terraform::number::Number;
use crate::terraform::types::Type;
use crate::terraform::value::Value;

/// As in Terraform.
const MAX_RANGE: usize = 1024;

pub(super) fn call(name: &str, arguments: &[Value]) -> Outcome {
    let extreme = |wanted: Ordering| {
        let better = |best: Number, next: Number| {
            if next.compare(&best) == wanted {
                next
            } else {
                best
            }
        };
        Ok::<_, Failure>(
            all(arguments)?
                .into_iter()
                .reduce(better)
                .ok_or(NO_NUMBER)?,
        )
    };
    let number = match (name, arguments) {
        ("abs", [number]) => match number.to_number()? {
            negative if negative.is_negative() => negative.negated(),
            other => other,
        },
        ("ceil", [number]) => number.to_number()?.ceil()?,
        ("floor", [number]) => number.to_number()?.floor()?,
        ("signum", [number]) => Number::counted(number.to_integer()?.signum())?,
        ("pow", [base, exponent]) => power(&base.to_number()?, &exponent.to_number()?)?,
        ("max", _) => extreme(Ordering::Greater)?,
        ("min", _) => extreme(Ordering::Less)?,
        ("sum", [list]) => {
            let numbers = all(list.items()?)?;
            let (first, others) = numbers.split_first().ok_or(NO_NUMBER)?;
            others
                .iter()
                .try_fold(first.clone(), |sum, number| sum.plus(number))?
        }
        ("parseint", [Value::String(text), base]) => parse_integer(text, base.to_integer()?)?,
        ("parseint", [other, _]) => return Err(other.mismatch("a string")),
        ("range", [_] | [_, _] | [_, _, _]) => return range(&all(arguments)?).map(Some),
        _ => return Ok(None),
    };
    Ok(Some(number.into()))
}

const NO_NUMBER: &str = "it needs at least one number";

fn all(values: &[Value]) -> Result<Vec<Number>> {
    values.iter().map(Value::to_number).collect()
}

/// Terraform works this out in double precision, by squaring. Other ways may differ in the last bit.
fn power(base: &Number, exponent: &Number) -> Result<Number> {
    let (base, exponent) = (base.to_double(), exponent.to_double());
    if exponent == 0.5 && base != 0.0 {
        return Number::from_double(base.sqrt());
    }
    if exponent.fract() != 0.0 || exponent.abs() > 1000.0 {
        return not_evaluated("this exponent");
    }
    let (mut result, mut square, mut bits) = (1.0_f64, base, exponent.abs() as u32);
    while bits > 0 {
        result *= if bits % 2 == 1 { square } else { 1.0 };
        (square, bits) = (square * square, bits / 2);
    }
    if !result.is_normal() && base != 0.0 {
        return not_evaluated("numbers so large or so small");
    }
    Number::from_double(if exponent < 0.0 {
        result.recip()
    } else {
        result
    })
}

fn parse_integer(text: &str, base: i64) -> Result<Number> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    match base {
        2..=36 if text.len() <= 1000 => {
            let are_digits = digits.bytes().all(|byte| byte.is_ascii_alphanumeric());
            let integer = BigInt::parse_bytes(text.as_bytes(), base as u32).filter(|_| are_digits);
            Number::counted(integer.ok_or("the text is not a whole number in that base")?)
        }
        2..=62 => not_evaluated("a base over 36, or so many digits"),
        _ => Err("the base must be from 2 to 62".into()),
    }
}

fn range(numbers: &[Number]) -> Result<Value> {
    let (zero, one) = (Number::from_index(0), Number::from_index(1));
    let (start, limit) = match numbers {
        [start, limit, ..] => (start, limit),
        _ => (&zero, &numbers[0]),
    };
    let default = if limit.compare(start).is_lt() {
        one.negated()
    } else {
        one
    };
    let step = numbers.get(2).unwrap_or(&default);
    let direction = if step.compare(&zero).is_lt() {
        Ordering::Greater
    } else {
        Ordering::Less
    };
    if start.compare(limit) == direction.reverse() {
        return Err("the step leads away from the limit".into());
    }
    let (mut next, mut all) = (start.clone(), Vec::new());
    while next.compare(limit) == direction && !next.equals(limit) {
        if all.len() == MAX_RANGE {
            return Err(format!("the step must reach the limit within {MAX_RANGE} numbers").into());
        }
        all.push(next.clone().into());
        next = next.plus(step)?;
    }
    Ok(Value::list(Type::Number, all))
}
