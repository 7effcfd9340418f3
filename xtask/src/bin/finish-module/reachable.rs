//! Finds which functions can run with each set of features. `src/features.rs` gives the scheme.
//!
//! Calls are plain in the code, but a function pointer or a vtable is only a number there. The
//! linker's relocations say which numbers are addresses, and of what.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use anyhow::Result;
use wasmparser::{
    FunctionBody, KnownCustom, Linking, Operator, Parser, Payload, RelocationType, SymbolInfo,
    TypeRef,
};

/// As in `src/features.rs`.
const GATE_MARK: i64 = 0x7261_7465_6761_7400;
/// Four features have code, so there are 16 sets of them.
const FEATURE_SETS: u8 = 16;

/// A function, or a piece of data.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Item {
    Function(u32),
    /// By the index of its symbol.
    Data(u32),
}

#[derive(Default)]
struct Graph<'a> {
    imported: u32,
    bodies: Vec<FunctionBody<'a>>,
    /// Where the contents of each section, and of each data segment, start in the file.
    section_starts: Vec<usize>,
    segment_starts: Vec<usize>,
    symbols: Vec<SymbolInfo<'a>>,
    /// The symbol that each place in the file refers to.
    references: BTreeMap<usize, u32>,
}

/// For each function that the module defines, bit N says whether it can run if the module has the
/// features whose bits make up N. `None` if the module has no relocations.
pub fn feature_sets(wasm: &[u8], entries: &[u32]) -> Result<Option<Vec<u16>>> {
    let graph = Graph::read(wasm)?;
    if graph.references.is_empty() {
        return Ok(None);
    }
    // Each item that can be reached, with the features that it is a gate of, and what it refers to.
    let mut items = BTreeMap::new();
    let mut sets = vec![0; graph.bodies.len()];
    for features in 0..FEATURE_SETS {
        let mut pending: Vec<_> = entries.iter().copied().map(Item::Function).collect();
        while let Some(item) = pending.pop() {
            let (seen_with, (gate_of, targets)) = match items.entry(item) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => new.insert((0_u16, graph.inspect(item)?)),
            };
            if *seen_with & 1 << features == 0 && *gate_of & !features == 0 {
                *seen_with |= 1 << features;
                pending.extend(targets.iter());
            }
        }
    }
    for (item, (seen_with, _)) in items {
        if let Item::Function(index) = item
            && let Some(defined) = index.checked_sub(graph.imported)
        {
            sets[defined as usize] = seen_with;
        }
    }
    Ok(Some(sets))
}

impl<'a> Graph<'a> {
    fn read(wasm: &'a [u8]) -> Result<Self> {
        let mut graph = Self::default();
        for payload in Parser::new(0).parse_all(wasm) {
            let payload = payload?;
            if let Some((_, range)) = payload.as_section() {
                graph.section_starts.push(range.start);
            }
            match payload {
                Payload::ImportSection(imports) => {
                    for import in imports.into_imports() {
                        graph.imported += u32::from(matches!(import?.ty, TypeRef::Func(_)));
                    }
                }
                Payload::CodeSectionEntry(body) => graph.bodies.push(body),
                Payload::DataSection(segments) => {
                    for segment in segments {
                        let segment = segment?;
                        let start = segment.range.end - segment.data.len();
                        graph.segment_starts.push(start);
                    }
                }
                Payload::CustomSection(section) => graph.read_custom(section.as_known())?,
                _ => {}
            }
        }
        Ok(graph)
    }

    fn read_custom(&mut self, section: KnownCustom<'a>) -> Result<()> {
        match section {
            KnownCustom::Linking(subsections) => {
                for subsection in subsections {
                    if let Linking::SymbolTable(table) = subsection? {
                        self.symbols = table.into_iter().collect::<Result<_, _>>()?;
                    }
                }
            }
            KnownCustom::Reloc(relocations) => {
                let start = self.section_starts[relocations.section_index() as usize];
                for entry in relocations.entries() {
                    let entry = entry?;
                    // The index of this kind is a type's, and not a symbol's.
                    if entry.ty != RelocationType::TypeIndexLeb {
                        let place = start + entry.offset as usize;
                        self.references.insert(place, entry.index);
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// The features that the item is a gate of, and the items that it refers to.
    fn inspect(&self, item: Item) -> Result<(u8, Vec<Item>)> {
        let (mut gate_of, mut targets) = (0, Vec::new());
        match item {
            Item::Function(index) if index < self.imported => {}
            Item::Function(index) => {
                let body = &self.bodies[(index - self.imported) as usize];
                targets.extend(self.referred_to(body.range()));
                for operator in body.get_operators_reader()? {
                    match operator? {
                        // Code that the linker writes itself has no relocations.
                        Operator::Call { function_index } => {
                            targets.push(Item::Function(function_index));
                        }
                        Operator::I64Const { value } if value & !0xff == GATE_MARK => {
                            gate_of |= value as u8;
                        }
                        _ => {}
                    }
                }
            }
            Item::Data(symbol) => {
                // Data that starts as zeros has no segment in the file.
                if let SymbolInfo::Data {
                    symbol: Some(place),
                    ..
                } = self.symbols[symbol as usize]
                    && let Some(segment) = self.segment_starts.get(place.index as usize)
                {
                    let start = segment + place.offset as usize;
                    targets.extend(self.referred_to(start..start + place.size as usize));
                }
            }
        }
        Ok((gate_of, targets))
    }

    fn referred_to(&self, bytes: Range<usize>) -> impl Iterator<Item = Item> {
        let symbols = self.references.range(bytes);
        symbols.filter_map(|(_, &symbol)| match self.symbols[symbol as usize] {
            SymbolInfo::Func { index, .. } => Some(Item::Function(index)),
            SymbolInfo::Data { .. } => Some(Item::Data(symbol)),
            _ => None,
        })
    }
}
