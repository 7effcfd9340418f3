//! `PackedRanges` of an IP set: a long list in a third of the room, which loads ten times faster.
//!
//! It is base64 of a version byte and then, for IPv4 and for IPv6, the number of ranges and each
//! range's distance from the end of the last and its size. A number is one byte that says how many
//! bytes follow and how many zero bytes they stand above, and then those bytes.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::wire;

const VERSION: u8 = 1;

/// The first and the last address of each range.
type Ranges = Vec<(u128, u128)>;

/// Packs a list of networks.
#[cfg(feature = "tools")]
pub fn pack(networks: impl IntoIterator<Item = ipnet::IpNet>) -> String {
    fn put(out: &mut Vec<u8>, number: u128) {
        let zeros = (number.trailing_zeros() / 8) % 16;
        let rest = number >> (zeros * 8);
        let length = (128 - rest.leading_zeros()).div_ceil(8).max(1);
        out.push(((length - 1) << 4 | zeros) as u8);
        out.extend(rest.to_le_bytes().iter().take(length as usize));
    }
    let (set, mut out) = (super::set::AddressSet::new(networks), vec![VERSION]);
    let v4 = set
        .v4
        .iter()
        .map(|&(first, last)| (first.into(), last.into()));
    for ranges in [v4.collect::<Ranges>(), set.v6] {
        wire::put(&mut out, ranges.len() as u64);
        let mut end = 0;
        for (first, last) in ranges {
            put(&mut out, first - end);
            end = last.wrapping_add(1);
            put(&mut out, end.wrapping_sub(first));
        }
    }
    STANDARD.encode(out)
}

pub(super) fn unpack(text: &str) -> Option<[Ranges; 2]> {
    let bytes = STANDARD.decode(text).ok()?;
    let bytes = &mut bytes.strip_prefix(&[VERSION])?;
    let both = [take_ranges(bytes)?, take_ranges(bytes)?];
    bytes.is_empty().then_some(both)
}

fn take_ranges(bytes: &mut &[u8]) -> Option<Ranges> {
    let mut end = 0_u128;
    let ranges = (0..wire::take(bytes)?).map(|_| {
        let first = end.checked_add(take(bytes)?)?;
        let last = first.checked_add(take(bytes)?.wrapping_sub(1))?;
        end = last.wrapping_add(1);
        Some((first, last))
    });
    ranges.collect()
}

fn take(bytes: &mut &[u8]) -> Option<u128> {
    let head = *bytes.split_off_first()?;
    let digits = bytes.split_off(..=usize::from(head >> 4))?.iter().rev();
    Some(digits.fold(0, |number, digit| number << 8 | u128::from(*digit)) << ((head & 15) * 8))
}

#[cfg(test)]
mod tests {
    use ratewall_testkit::Random;

    use super::super::set::AddressSet;
    use super::*;

    #[test]
    fn a_packed_list_is_the_same_set() {
        let mut random = Random::new(1);
        let mut lists = vec![
            vec!["0.0.0.0/0".parse().unwrap(), "::/0".parse().unwrap()],
            vec![],
        ];
        lists.push(Vec::from_iter((0..2000).map(|index| {
            let bits = u128::from(random.number()) << 64 | u128::from(random.number());
            let (address, least) = match index % 2 {
                0 => (std::net::Ipv4Addr::from_bits(bits as u32).into(), 16),
                _ => (
                    std::net::Ipv6Addr::from_bits(bits).into(),
                    16 + random.below(97),
                ),
            };
            ipnet::IpNet::new(address, (least + random.below(17)) as u8).unwrap()
        })));
        for list in lists {
            let (text, expected) = (pack(list.clone()), AddressSet::new(list));
            let unpacked = AddressSet::default().with_packed(&text).unwrap();
            assert_eq!((unpacked.v4, unpacked.v6), (expected.v4, expected.v6));
            assert!(unpack(text.split_at(text.len() - 4).0).is_none());
        }
    }
}
