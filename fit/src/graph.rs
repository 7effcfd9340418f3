//! Finds the functions and the data that a module can use with a set of features.
//!
//! `finish-module` writes the custom section [`SECTION`]. Its numbers are LEB128, and each list
//! starts with its length. It has two lists, whose entries are numbered in one sequence:
//!
//! 1. for each function that the module defines, the features that it is a gate of, and a list of
//!    the entries that it refers to;
//! 2. for each piece of data, its address, its size, and a list of the entries that it points to.

use std::ops::Range;

use anyhow::{Context, Result};
use ratewall::features::Features;
use wasmparser::BinaryReader;

pub(crate) const SECTION: &str = "ratewall.fit.v1";
/// Unused data that is shorter than this stays, since each gap costs a data segment.
const SMALLEST_GAP: u32 = 64;

pub(crate) struct Graph {
    entries: Vec<Entry>,
    functions: usize,
}

struct Entry {
    /// It runs only in a module that has these features.
    gate_of: u32,
    /// Empty for a function.
    addresses: Range<u32>,
    targets: Vec<u32>,
}

/// What to keep of a module.
pub(crate) struct Used {
    /// For each function that the module defines.
    pub(crate) functions: Vec<bool>,
    /// The addresses of the data, in order. These ranges do not overlap.
    pub(crate) data: Vec<Range<u32>>,
}

impl Graph {
    pub(crate) fn read(section: &[u8]) -> Result<Self> {
        let reader = &mut BinaryReader::new(section, 0);
        let targets = |reader: &mut BinaryReader| -> Result<Vec<u32>> {
            let count = reader.read_var_u32()?;
            (0..count).map(|_| Ok(reader.read_var_u32()?)).collect()
        };
        let mut entries = Vec::new();
        for _ in 0..reader.read_var_u32()? {
            entries.push(Entry {
                gate_of: reader.read_var_u32()?,
                addresses: 0..0,
                targets: targets(reader)?,
            });
        }
        let functions = entries.len();
        for _ in 0..reader.read_var_u32()? {
            let (address, size) = (reader.read_var_u32()?, reader.read_var_u32()?);
            entries.push(Entry {
                gate_of: 0,
                addresses: address..address.saturating_add(size),
                targets: targets(reader)?,
            });
        }
        Ok(Self { entries, functions })
    }

    /// `exported` has the positions of the remaining callbacks among the defined functions.
    pub(crate) fn used(&self, exported: Vec<u32>, features: Features) -> Result<Used> {
        let mut is_used = vec![false; self.entries.len()];
        let mut pending = exported;
        while let Some(number) = pending.pop() {
            let entry = self.entries.get(number as usize);
            let entry = entry.with_context(|| format!("{SECTION} has no entry {number}"))?;
            if entry.gate_of & !features.bits() == 0
                && !std::mem::replace(&mut is_used[number as usize], true)
            {
                pending.extend(&entry.targets);
            }
        }
        let entries = self.entries.iter().zip(&is_used).skip(self.functions);
        let data = entries.filter(|(_, is_used)| **is_used);
        let data = joined(data.map(|(entry, _)| entry.addresses.clone()).collect());
        is_used.truncate(self.functions);
        Ok(Used {
            functions: is_used,
            data,
        })
    }
}

/// Sorts the ranges, and joins those that overlap or nearly touch.
fn joined(mut ranges: Vec<Range<u32>>) -> Vec<Range<u32>> {
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let is_near = next.start < last.end.saturating_add(SMALLEST_GAP);
        if is_near {
            last.end = last.end.max(next.end);
        }
        is_near
    });
    ranges
}
