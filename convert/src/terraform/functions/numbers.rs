//! Functions on numbers and on network addresses.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::{Outcome, to_index};
use crate::terraform::value::Value;

pub(super) fn call(name: &str, arguments: &[Value]) -> Outcome {
    let fold = |values: &[Value], combine: fn(f64, f64) -> f64| {
        let numbers = values
            .iter()
            .map(Value::to_number)
            .collect::<Result<Vec<_>, _>>()?;
        numbers
            .into_iter()
            .reduce(combine)
            .ok_or_else(|| String::from("it needs at least one number"))
    };
    let number = match (name, arguments) {
        ("abs", [number]) => number.to_number()?.abs(),
        ("ceil", [number]) => number.to_number()?.ceil(),
        ("floor", [number]) => number.to_number()?.floor(),
        ("signum", [number]) => number.to_integer()?.signum() as f64,
        ("pow", [base, exponent]) => base.to_number()?.powf(exponent.to_number()?),
        ("max", _) => fold(arguments, f64::max)?,
        ("min", _) => fold(arguments, f64::min)?,
        ("sum", [list]) => fold(list.items()?, |sum, number| sum + number)?,
        ("parseint", [text, base]) => {
            let base = u32::try_from(base.to_integer()?)
                .ok()
                .filter(|base| (2..=36).contains(base))
                .ok_or("the base must be from 2 to 36")?;
            i64::from_str_radix(&text.to_text()?, base).map_err(|error| error.to_string())? as f64
        }
        _ => return on_networks(name, arguments),
    };
    if !number.is_finite() {
        return Err("the result is not a number".into());
    }
    Ok(Some(Value::Number(number)))
}

fn on_networks(name: &str, arguments: &[Value]) -> Outcome {
    let network = |text: &Value| {
        text.to_text()?
            .parse::<IpNet>()
            .map_err(|_| String::from("expected a range such as 10.0.0.0/16"))
    };
    let text = match (name, arguments) {
        ("cidrnetmask", [range]) => network(range)?.netmask().to_string(),
        ("cidrhost", [range, number]) => {
            let range = network(range)?;
            nth_part(
                range,
                (range.max_prefix_len() - range.prefix_len()).into(),
                number.to_integer()?,
            )?
            .addr()
            .to_string()
        }
        ("cidrsubnet", [range, bits, number]) => {
            nth_part(network(range)?, to_index(bits)?, number.to_integer()?)?.to_string()
        }
        _ => return Ok(None),
    };
    Ok(Some(text.into()))
}

/// One of the ranges whose prefix is longer by `bits`. A negative number counts from the end.
fn nth_part(range: IpNet, bits: usize, number: i64) -> Result<IpNet, String> {
    let outside = || String::from("the result is outside the range");
    let free_bits = usize::from(range.max_prefix_len() - range.prefix_len());
    let (shift, last) = (
        free_bits.checked_sub(bits).ok_or_else(outside)?,
        u128::MAX.checked_shr(128 - bits as u32).unwrap_or(0),
    );
    let magnitude = u128::from(number.unsigned_abs());
    let index = if number < 0 {
        last.checked_sub(magnitude - 1)
    } else {
        Some(magnitude).filter(|index| *index <= last)
    };
    let offset = index
        .ok_or_else(outside)?
        .checked_shl(shift as u32)
        .unwrap_or(0);
    let address = match range.network() {
        IpAddr::V4(start) => IpAddr::from(Ipv4Addr::from_bits(start.to_bits() | offset as u32)),
        IpAddr::V6(start) => Ipv6Addr::from_bits(start.to_bits() | offset).into(),
    };
    IpNet::new(address, range.prefix_len() + bits as u8).map_err(|_| outside())
}
