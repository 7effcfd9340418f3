//! A compact map from address ranges to records.
//!
//! IPv4 lies in `::/96`, as in an MMDB file. The address space is cut into runs, each with one record or none, and
//! the runs are stored in blocks. A look-up is a binary search for the block and a walk through it. The map has five
//! parts, each after its length as a u32:
//!
//! ```text
//! aliases   (prefix: u128, length: u8)*   IPv6 prefixes that are followed by an IPv4 address, such as 6to4's
//! index     (start: u128, offset: u32)*   each block's first address, and its place in `runs`
//! runs      record (step record)*         for each block
//! offsets   u32*                          record n, counted from 1, lies between offsets n-1 and n of `records`
//! records   bytes
//! ```
//!
//! In `runs`, a record is its number as a varint, 0 for none. A step is the distance from the previous run's start,
//! which is mostly a small odd number times a power of two: one byte has the power, and unless its top bit says that
//! the odd number is 1, half of that follows as a varint.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{take, take_counted};

pub(crate) const POWER_OF_TWO: u8 = 0x80;

#[derive(Clone, Copy)]
pub(crate) struct RangeMap<'a> {
    aliases: &'a [[u8; 17]],
    index: &'a [[u8; 20]],
    runs: &'a [u8],
    offsets: &'a [[u8; 4]],
    records: &'a [u8],
}

/// An address's position in the map.
pub(crate) fn position(ip: IpAddr) -> u128 {
    match ip {
        IpAddr::V4(ip) => ip.to_bits().into(),
        IpAddr::V6(ip) => ip.to_bits(),
    }
}

impl<'a> RangeMap<'a> {
    pub(crate) fn parse(mut bytes: &'a [u8]) -> Option<RangeMap<'a>> {
        Some(RangeMap {
            aliases: take_counted(&mut bytes)?.as_chunks().0,
            index: take_counted(&mut bytes)?.as_chunks().0,
            runs: take_counted(&mut bytes)?,
            offsets: take_counted(&mut bytes)?.as_chunks().0,
            records: take_counted(&mut bytes)?,
        })
    }

    /// The record for an address, and the first address of its run.
    pub(crate) fn get(&self, ip: IpAddr) -> Option<(&'a [u8], IpAddr)> {
        let wanted = self.unalias(position(ip.to_canonical()));
        let after = self.index.partition_point(|entry| block(entry).0 <= wanted);
        let (mut start, offset) = block(self.index.get(after.checked_sub(1)?)?);
        let end = self
            .index
            .get(after)
            .map_or(self.runs.len(), |next| block(next).1);
        let mut runs = self.runs.get(offset..end)?;
        let mut record = varint(&mut runs)?;
        while let Some(next) = step(&mut runs)
            .and_then(|step| start.checked_add(step))
            .filter(|&next| next <= wanted)
        {
            (start, record) = (next, varint(&mut runs)?);
        }
        let first = match u32::try_from(start) {
            Ok(start) => Ipv4Addr::from_bits(start).into(),
            Err(_) => Ipv6Addr::from_bits(start).into(),
        };
        Some((self.record(record.try_into().ok()?)?, first))
    }

    fn unalias(&self, position: u128) -> u128 {
        let embedded = self.aliases.iter().find_map(|&[prefix @ .., length]| {
            let shared = (position ^ u128::from_le_bytes(prefix)).leading_zeros();
            position
                .checked_shl(length.into())
                .filter(|_| shared >= length.into())
        });
        embedded.map_or(position, |embedded| embedded >> 96)
    }

    fn record(&self, number: usize) -> Option<&'a [u8]> {
        let offset = |at: usize| Some(u32::from_le_bytes(*self.offsets.get(at)?) as usize);
        self.records
            .get(offset(number.checked_sub(1)?)?..offset(number)?)
    }
}

fn block(&[start @ .., a, b, c, d]: &[u8; 20]) -> (u128, usize) {
    (
        u128::from_le_bytes(start),
        u32::from_le_bytes([a, b, c, d]) as usize,
    )
}

fn step(bytes: &mut &[u8]) -> Option<u128> {
    let [head] = take(bytes)?;
    let odd = if head & POWER_OF_TWO == 0 {
        varint(bytes)? << 1 | 1
    } else {
        1
    };
    Some(odd << (head & !POWER_OF_TWO))
}

fn varint(bytes: &mut &[u8]) -> Option<u128> {
    let mut value = 0;
    for shift in (0..128).step_by(7) {
        let [byte] = take(bytes)?;
        value |= u128::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}
