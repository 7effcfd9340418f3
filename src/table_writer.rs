//! Writes the address tables that `ratewall pack` puts in a module. [`crate::address`] gives the format.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use ipnet::{IpNet, Ipv6Net};

use crate::address::ranges::{POWER_OF_TWO, position};
use crate::address::set::AddressSet;
use crate::address::{
    HAS_REGIONS, LISTS, NETWORKS, PLACES, Place, TABLES_MAGIC, Tag, VERSION, sections, split_lists,
};

/// Trades the index's size against the length of a look-up's walk.
const RUNS_IN_A_BLOCK: usize = 32;

/// One section of the tables, while it is being filled.
pub struct SectionWriter {
    tag: Tag,
    built_at: u64,
    flags: u32,
    aliases: Vec<u8>,
    /// First address, last address and record.
    ranges: Vec<(u128, u128, usize)>,
    /// Each record and its number, from 0 in order of arrival.
    records: HashMap<Vec<u8>, usize>,
}

impl SectionWriter {
    /// A section for [`Self::add_place`], from data built at that Unix time.
    pub fn places(built_at: u64) -> SectionWriter {
        Self::new(PLACES, built_at)
    }

    /// A section for [`Self::add_network`], from data built at that Unix time.
    pub fn networks(built_at: u64) -> SectionWriter {
        Self::new(NETWORKS, built_at)
    }

    fn new(tag: Tag, built_at: u64) -> SectionWriter {
        SectionWriter {
            tag,
            built_at,
            flags: 0,
            aliases: Vec::new(),
            ranges: Vec::new(),
            records: HashMap::new(),
        }
    }

    /// The country must be two ASCII letters.
    pub fn add_place(&mut self, net: IpNet, place: Place<'_>) {
        if place.region.is_some() {
            self.flags |= HAS_REGIONS;
        }
        self.add(
            net,
            [place.country, place.region.unwrap_or_default()]
                .concat()
                .into(),
        );
    }

    /// Adds a range with its autonomous system.
    pub fn add_network(&mut self, net: IpNet, asn: u32, organization: Option<&str>) {
        self.add(
            net,
            [
                &asn.to_le_bytes(),
                organization.unwrap_or_default().as_bytes(),
            ]
            .concat(),
        );
    }

    /// Has addresses under `prefix` looked up by the IPv4 address in their next 32 bits.
    pub fn add_alias(&mut self, prefix: Ipv6Net) {
        self.aliases
            .extend(prefix.network().to_bits().to_le_bytes());
        self.aliases.push(prefix.prefix_len());
    }

    /// Whether no range has been added.
    pub fn is_empty(&self) -> bool {
        self.ranges.is_empty()
    }

    fn add(&mut self, net: IpNet, record: Vec<u8>) {
        let next = self.records.len();
        let record = *self.records.entry(record).or_insert(next);
        self.ranges
            .push((position(net.network()), position(net.broadcast()), record));
    }

    /// `tables` (which may be empty) with this section in place of any of its kind.
    pub fn write_into(self, tables: &[u8]) -> Result<Vec<u8>, String> {
        with_section(tables, self.tag, &self.body()?)
    }

    /// Where each run starts, and its record. Neighbours with one record are one run.
    fn runs(&mut self) -> Result<Vec<(u128, Option<usize>)>, String> {
        self.ranges.sort_unstable();
        let mut runs = Vec::new();
        let mut covered = None;
        for &(first, last, record) in &self.ranges {
            if covered
                .replace(last)
                .is_some_and(|covered| first <= covered)
            {
                return Err("two networks overlap".into());
            }
            runs.pop_if(|(gap, _)| *gap == first);
            if runs
                .last()
                .is_none_or(|&(_, previous)| previous != Some(record))
            {
                runs.push((first, Some(record)));
            }
            runs.extend(last.checked_add(1).map(|gap| (gap, None)));
        }
        Ok(runs)
    }

    fn body(mut self) -> Result<Vec<u8>, String> {
        let runs = self.runs()?;
        let mut uses = HashMap::new();
        for &(_, record) in &runs {
            *uses.entry(record).or_insert(0_usize) += 1;
        }
        // The commonest records get the numbers that fit in one byte.
        let mut ranked: Vec<_> = self.records.iter().collect();
        ranked.sort_by_cached_key(|&(_, &arrival)| (Reverse(uses.get(&Some(arrival))), arrival));
        let (mut offsets, mut records, mut numbers) = (vec![0; 4], Vec::new(), HashMap::new());
        for (number, (record, &arrival)) in (1..).zip(ranked) {
            records.extend(record);
            offsets.extend(length(&records)?);
            numbers.insert(Some(arrival), number);
        }

        let (mut index, mut blocks) = (Vec::new(), Vec::new());
        for block in runs.chunks(RUNS_IN_A_BLOCK) {
            let mut previous = None;
            for &(start, record) in block {
                match previous.replace(start) {
                    Some(previous) => push_step(&mut blocks, start - previous),
                    None => index.extend(start.to_le_bytes().into_iter().chain(length(&blocks)?)),
                }
                push_varint(&mut blocks, numbers.get(&record).copied().unwrap_or(0));
            }
        }

        let mut body = [&self.built_at.to_le_bytes()[..], &self.flags.to_le_bytes()].concat();
        for part in [self.aliases, index, blocks, offsets, records] {
            body.extend(length(&part)?);
            body.extend(part);
        }
        Ok(body)
    }
}

/// One named list, while it is being filled.
#[derive(Default)]
pub struct ListWriter {
    /// In seconds since 1970.
    pub built_at: u64,
    /// The list's address ranges.
    pub networks: Vec<IpNet>,
    /// The list's autonomous systems.
    pub systems: BTreeSet<u32>,
}

impl ListWriter {
    /// `tables` (which may be empty) with this list in place of any of that name.
    pub fn write_into(&self, name: &str, tables: &[u8]) -> Result<Vec<u8>, String> {
        let set = AddressSet::new(IpNet::aggregate(&self.networks));
        let v4 = set.v4.iter().flat_map(|&(first, last)| [first, last]);
        let v6 = set.v6.iter().flat_map(|&(first, last)| [first, last]);
        let parts: [Vec<u8>; 3] = [
            v4.flat_map(u32::to_le_bytes).collect(),
            v6.flat_map(u128::to_le_bytes).collect(),
            self.systems
                .iter()
                .flat_map(|asn| asn.to_le_bytes())
                .collect(),
        ];
        let time = self.built_at.to_le_bytes();
        let mut list = [&length(name.as_bytes())?[..], name.as_bytes(), &time].concat();
        for part in parts {
            list.extend(length(&part)?);
            list.extend(part);
        }
        with_lists([(name, &list[..])], tables)
    }
}

/// `tables` with the lists of `other` in place of any of the same names. Either may be empty.
pub fn with_lists_of(other: &[u8], tables: &[u8]) -> Result<Vec<u8>, String> {
    with_lists(lists_in(other)?, tables)
}

fn with_lists<'a>(
    new: impl IntoIterator<Item = (&'a str, &'a [u8])>,
    tables: &'a [u8],
) -> Result<Vec<u8>, String> {
    let mut lists = BTreeMap::from_iter(lists_in(tables)?);
    lists.extend(new);
    with_section(tables, LISTS, &Vec::from_iter(lists.into_values()).concat())
}

fn lists_in(tables: &[u8]) -> Result<Vec<(&str, &[u8])>, String> {
    let section = sections(tables)?.into_iter().find(|(tag, _)| *tag == LISTS);
    split_lists(section.unwrap_or_default().1)
}

fn with_section(tables: &[u8], tag: Tag, body: &[u8]) -> Result<Vec<u8>, String> {
    let mut sections = sections(tables)?;
    sections.retain(|(other, _)| *other != tag);
    sections.push((tag, body));
    sections.sort_unstable();
    let mut out = [&TABLES_MAGIC[..], &VERSION.to_le_bytes()].concat();
    for (tag, body) in sections {
        out.extend(tag);
        out.extend(length(body)?);
        out.extend(body);
    }
    Ok(out)
}

fn length(bytes: &[u8]) -> Result<[u8; 4], String> {
    let length = u32::try_from(bytes.len()).map_err(|_| "the address data is over 4 GB")?;
    Ok(length.to_le_bytes())
}

/// `step` is never 0.
fn push_step(out: &mut Vec<u8>, step: u128) {
    let power = step.trailing_zeros() as u8;
    if step.is_power_of_two() {
        out.push(power | POWER_OF_TWO);
    } else {
        out.push(power);
        push_varint(out, step >> power >> 1);
    }
}

fn push_varint(out: &mut Vec<u8>, mut value: u128) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}
