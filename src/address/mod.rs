//! Facts about addresses: the tables that `ratewall pack` puts in the module, and IP sets.
//!
//! The tables are read in place, without copying. Their layout, with all numbers little-endian:
//!
//! ```text
//! "RWTABLES"  version: u32  section*
//! section:    tag: [u8; 4]  length: u32  built_at: u64  flags: u32  range map (see `ranges`)
//! ```
//!
//! The section of named lists has its own layout (see `lists`).
//! A reader skips sections that it does not know, so a new kind of data needs no new version.

pub(crate) mod embedded;
pub mod lists;
#[cfg(target_arch = "wasm32")]
pub(crate) mod packed;
pub mod packed_ranges;
pub(crate) mod ranges;
pub(crate) mod set;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

use lists::List;
use ranges::RangeMap;

/// What packed tables start with.
pub const TABLES_MAGIC: &[u8; 8] = b"RWTABLES";
/// What marks the place in a module where `ratewall pack` attaches tables. See `packed`.
pub const SLOT_MAGIC: &[u8; 16] = b"ratewall:tables:";
/// What follows the function pointer in that place. It changes with the function's contract.
pub const SLOT_VERSION: &[u8; 4] = b":v1;";
pub(crate) const VERSION: u32 = 1;

pub(crate) type Tag = [u8; 4];
/// Records are a country's two letters, then the region's code, if any.
pub(crate) const PLACES: Tag = *b"PLAC";
/// Records are an ASN as a u32, then the organisation's name, if any.
pub(crate) const NETWORKS: Tag = *b"ASNS";
pub(crate) const LISTS: Tag = *b"LIST";
/// A flag of `PLACES`.
pub(crate) const HAS_REGIONS: u32 = 1;

/// Where an address is, in ISO 3166 codes: `US` and `WA`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place<'a> {
    /// Two capital letters.
    pub country: &'a str,
    /// The part of the region's code after the country.
    pub region: Option<&'a str>,
}

/// The autonomous system that announces an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Network<'a> {
    /// Its number.
    pub asn: u32,
    /// Its owner's name.
    pub organization: Option<&'a str>,
    /// The first address of the unbroken run of this system's addresses that holds the one looked up.
    pub first: IpAddr,
}

/// Packed address data. The default knows nothing.
#[derive(Clone, Copy, Default)]
pub struct Tables {
    places: Option<Section>,
    networks: Option<Section>,
    lists: &'static [u8],
}

#[derive(Clone, Copy)]
struct Section {
    built_at: u64,
    flags: u32,
    map: RangeMap<'static>,
}

impl Tables {
    /// Checks the lengths of the sections, and reads no address. Empty bytes give empty tables.
    pub fn parse(bytes: &'static [u8]) -> Result<Tables, String> {
        let mut tables = Tables::default();
        for (tag, body) in sections(bytes)? {
            let section = match tag {
                PLACES => &mut tables.places,
                NETWORKS => &mut tables.networks,
                LISTS => {
                    split_lists(body)?;
                    tables.lists = body;
                    continue;
                }
                _ => continue,
            };
            *section = Some(Section::parse(body).ok_or(DAMAGED)?);
        }
        Ok(tables)
    }

    /// Whether there is country data.
    pub fn has_countries(&self) -> bool {
        self.places.is_some()
    }

    /// Whether the country data has regions too.
    pub fn has_regions(&self) -> bool {
        self.places
            .is_some_and(|places| places.flags & HAS_REGIONS != 0)
    }

    /// Whether there is data on autonomous systems.
    pub fn has_asns(&self) -> bool {
        self.networks.is_some()
    }

    /// When the publisher built the geo data, in seconds since 1970.
    pub fn places_built_at(&self) -> Option<u64> {
        Some(self.places?.built_at)
    }

    /// When the publisher built the ASN data, in seconds since 1970.
    pub fn networks_built_at(&self) -> Option<u64> {
        Some(self.networks?.built_at)
    }

    /// In the order of their names.
    pub fn lists(&self) -> impl Iterator<Item = List<'static>> + use<> {
        let mut rest = self.lists;
        std::iter::from_fn(move || List::take(&mut rest))
    }

    /// Looks up an address in the country data.
    pub fn place(&self, ip: IpAddr) -> Option<Place<'static>> {
        let (record, _) = self.places?.map.get(ip)?;
        let (country, region) = record.split_at_checked(2)?;
        Some(Place {
            country: text(country)?,
            region: text(region),
        })
    }

    /// Looks up an address in the data on autonomous systems.
    pub fn network(&self, ip: IpAddr) -> Option<Network<'static>> {
        let (mut record, first) = self.networks?.map.get(ip)?;
        let asn = u32::from_le_bytes(take(&mut record)?);
        Some(Network {
            asn,
            organization: text(record),
            first,
        })
    }
}

impl std::fmt::Debug for Tables {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tables")
            .field("places_built_at", &self.places_built_at())
            .field("networks_built_at", &self.networks_built_at())
            .finish()
    }
}

impl Section {
    fn parse(mut body: &'static [u8]) -> Option<Section> {
        Some(Section {
            built_at: u64::from_le_bytes(take(&mut body)?),
            flags: u32::from_le_bytes(take(&mut body)?),
            map: RangeMap::parse(body)?,
        })
    }
}

const DAMAGED: &str =
    "the packed address data is damaged; run `ratewall pack` again on an unpacked module";

pub(crate) fn sections(bytes: &[u8]) -> Result<Vec<(Tag, &[u8])>, String> {
    let mut sections = Vec::new();
    if bytes.is_empty() {
        return Ok(sections);
    }
    let mut rest = bytes.strip_prefix(TABLES_MAGIC).ok_or(DAMAGED)?;
    let version = u32::from_le_bytes(take(&mut rest).ok_or(DAMAGED)?);
    if version != VERSION {
        return Err(format!(
            "the packed address data has format {version}, and this ratewall reads format {VERSION}; \
             pack it with the command line of the same release as the module"
        ));
    }
    while !rest.is_empty() {
        sections.push(
            take(&mut rest)
                .zip(take_counted(&mut rest))
                .ok_or(DAMAGED)?,
        );
    }
    Ok(sections)
}

/// The name and the bytes of each list in their section.
pub(crate) fn split_lists(mut rest: &[u8]) -> Result<Vec<(&str, &[u8])>, String> {
    let mut lists = Vec::new();
    while !rest.is_empty() {
        let whole = rest;
        let name = List::take(&mut rest).ok_or(DAMAGED)?.name;
        lists.push((name, whole.get(..whole.len() - rest.len()).ok_or(DAMAGED)?));
    }
    Ok(lists)
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*taken)
}

/// Takes a u32, and then that many bytes.
fn take_counted<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_le_bytes(take(bytes)?);
    bytes.split_off(..length as usize)
}

fn text(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|text| !text.is_empty())
}
