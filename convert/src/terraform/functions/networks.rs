//! Functions on network addresses.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use num_bigint::BigInt;
use num_traits::Signed;

use super::Outcome;
use crate::terraform::failure::{Result, not_evaluated};
use crate::terraform::value::Value;

pub(super) fn call(name: &str, arguments: &[Value]) -> Outcome {
    let text = match (name, arguments) {
        ("cidrnetmask", [range]) => match network(range)? {
            IpNet::V4(range) => range.netmask().to_string(),
            IpNet::V6(_) => return Err("an IPv6 range has no netmask".into()),
        },
        ("cidrhost", [range, number]) => {
            let range = network(range)?;
            let bits = range.max_prefix_len() - range.prefix_len();
            let mut number = number.to_number()?.to_integer()?;
            // A negative number counts from the end.
            if number.is_negative() {
                number += BigInt::from(1) << bits;
            }
            nth_part(range, bits, number)?.addr().to_string()
        }
        ("cidrsubnet", [range, bits, number]) => {
            let (range, bits, number) = (
                network(range)?,
                bits.to_integer()?,
                number.to_number()?.to_integer()?,
            );
            if bits < 0 || number.is_negative() {
                return not_evaluated("a negative number here");
            }
            nth_part(range, bits.try_into().unwrap_or(u8::MAX), number)?.to_string()
        }
        _ => return Ok(None),
    };
    Ok(Some(text.into()))
}

/// Terraform allows zeros before any number of an IPv4 address or of a prefix, and they mean nothing.
fn network(text: &Value) -> Result<IpNet> {
    let text = text.to_text()?;
    let without_zeros = |number: &str| match number.trim_start_matches('0') {
        rest if number.starts_with('0')
            && !rest.starts_with(|next: char| next.is_ascii_digit()) =>
        {
            format!("0{rest}")
        }
        rest => rest.to_owned(),
    };
    match String::from_iter(text.split_inclusive(['.', '/']).map(without_zeros)).parse::<IpNet>() {
        Ok(range) if range.addr().to_canonical() != range.addr() => {
            not_evaluated("an IPv4 address inside an IPv6 one")
        }
        Ok(range) => Ok(range),
        Err(_) => Err("expected a range such as 10.0.0.0/16".into()),
    }
}

/// One of the ranges whose prefix is longer by `bits`.
fn nth_part(range: IpNet, bits: u8, number: BigInt) -> Result<IpNet> {
    const OUTSIDE: &str = "the result is outside the range";
    let shift = (range.max_prefix_len() - range.prefix_len())
        .checked_sub(bits)
        .ok_or(OUTSIDE)?;
    if number.bits() > bits.into() {
        return Err(OUTSIDE.into());
    }
    let offset = u128::try_from(number << shift).map_err(|_| OUTSIDE)?;
    let address = match range.network() {
        IpAddr::V4(start) => IpAddr::from(Ipv4Addr::from_bits(start.to_bits() | offset as u32)),
        IpAddr::V6(start) => Ipv6Addr::from_bits(start.to_bits() | offset).into(),
    };
    Ok(IpNet::new(address, range.prefix_len() + bits).map_err(|_| OUTSIDE)?)
}
