//! Named lists of addresses and autonomous systems: crawlers', clouds' and data centres'.
//!
//! Their section is a run of lists. Each part but the time comes after its length as a u32, and is sorted:
//!
//! ```text
//! name  built_at: u64  (first: u32, last: u32)*  (first: u128, last: u128)*  (asn: u32)*
//! ```

use std::net::IpAddr;

use super::{take, take_counted};

/// The folders that a list's name starts with, which say what it is for.
pub const CRAWLERS: &str = "crawlers/";
/// For the ranges of cloud providers.
pub const CLOUD: &str = "cloud/";
/// For the ranges and autonomous systems of hosting providers.
pub const HOSTING: &str = "hosting/";
/// For ranges that must not be taken for a data centre's.
pub const EXEMPT: &str = "exempt/";

/// One named list, read in place from the packed tables.
#[derive(Clone, Copy)]
pub struct List<'a> {
    /// Such as `crawlers/googlebot`.
    pub name: &'a str,
    /// When its publisher made it, in seconds since 1970.
    pub built_at: u64,
    v4: &'a [[[u8; 4]; 2]],
    v6: &'a [[[u8; 16]; 2]],
    systems: &'a [[u8; 4]],
}

impl<'a> List<'a> {
    /// Takes the list at the start of `bytes`.
    pub(super) fn take(bytes: &mut &'a [u8]) -> Option<List<'a>> {
        Some(List {
            name: str::from_utf8(take_counted(bytes)?).ok()?,
            built_at: u64::from_le_bytes(take(bytes)?),
            v4: take_counted(bytes)?.as_chunks().0.as_chunks().0,
            v6: take_counted(bytes)?.as_chunks().0.as_chunks().0,
            systems: take_counted(bytes)?.as_chunks().0,
        })
    }

    /// `ip` must be canonical: IPv4 as IPv4.
    pub fn contains(&self, ip: IpAddr) -> bool {
        match ip {
            IpAddr::V4(ip) => holds(self.v4, ip.to_bits(), u32::from_le_bytes),
            IpAddr::V6(ip) => holds(self.v6, ip.to_bits(), u128::from_le_bytes),
        }
    }

    /// Whether it lists any autonomous system.
    pub fn has_systems(&self) -> bool {
        !self.systems.is_empty()
    }

    pub(crate) fn contains_system(&self, asn: u32) -> bool {
        let found = (self.systems).binary_search_by_key(&asn, |bytes| u32::from_le_bytes(*bytes));
        found.is_ok()
    }
}

fn holds<B: Copy, T: Ord>(ranges: &[[B; 2]], address: T, number: impl Fn(B) -> T) -> bool {
    let at = ranges.partition_point(|&[_, last]| number(last) < address);
    ranges
        .get(at)
        .is_some_and(|&[first, _]| number(first) <= address)
}
