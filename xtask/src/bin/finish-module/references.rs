//! Finds what each function and each piece of data refers to. `src/features.rs` gives the scheme.
//!
//! Calls are plain in the code, but a function pointer or a vtable is only a number there. The
//! linker's relocations say which numbers are addresses, and of what.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use anyhow::{Result, bail};
use wasm_encoder::Encode;
use wasmparser::{
    DataKind, DefinedDataSymbol, FunctionBody, KnownCustom, Linking, Operator, Parser, Payload,
    RelocationType, SymbolInfo, TypeRef,
};

/// As in `src/features.rs`. Its low 16 bits are for the feature.
const GATE_MARK: i64 = 0x7261_7465_6761_0000;

#[derive(Default)]
struct Linked<'a> {
    imported: u32,
    bodies: Vec<FunctionBody<'a>>,
    /// Where the contents of each section start in the file.
    section_starts: Vec<usize>,
    segments: Vec<Segment>,
    symbols: Vec<SymbolInfo<'a>>,
    /// The symbol that each place in the file refers to.
    references: BTreeMap<usize, u32>,
    /// The item that each symbol stands for. Imports have none, and nor has data that starts as zeros.
    items: BTreeMap<u32, u32>,
}

/// Where a data segment starts.
struct Segment {
    in_file: usize,
    in_memory: u32,
}

/// The contents of the section that `fit/src/graph.rs` reads. `None` if the module has no relocations.
pub fn graph(wasm: &[u8]) -> Result<Option<Vec<u8>>> {
    let mut linked = Linked::read(wasm)?;
    if linked.references.is_empty() {
        return Ok(None);
    }
    let data = linked.number_items();
    let mut out = Vec::new();
    linked.bodies.len().encode(&mut out);
    for body in &linked.bodies {
        let (mut gate_of, mut targets) = (0, linked.referred_to(body.range()));
        for operator in body.get_operators_reader()? {
            match operator? {
                // Code that the linker writes itself has no relocations.
                Operator::Call { function_index } => {
                    targets.extend(function_index.checked_sub(linked.imported));
                }
                Operator::I64Const { value } if value & !0xffff == GATE_MARK => {
                    gate_of |= u32::from(value as u16);
                }
                _ => {}
            }
        }
        gate_of.encode(&mut out);
        Vec::from_iter(targets).encode(&mut out);
    }
    data.len().encode(&mut out);
    for place in data {
        let segment = &linked.segments[place.index as usize];
        let start = segment.in_file + place.offset as usize;
        (segment.in_memory + place.offset).encode(&mut out);
        place.size.encode(&mut out);
        Vec::from_iter(linked.referred_to(start..start + place.size as usize)).encode(&mut out);
    }
    Ok(Some(out))
}

impl<'a> Linked<'a> {
    fn read(wasm: &'a [u8]) -> Result<Self> {
        let mut linked = Self::default();
        for payload in Parser::new(0).parse_all(wasm) {
            let payload = payload?;
            if let Some((_, range)) = payload.as_section() {
                linked.section_starts.push(range.start);
            }
            match payload {
                Payload::ImportSection(imports) => {
                    for import in imports.into_imports() {
                        linked.imported += u32::from(matches!(import?.ty, TypeRef::Func(_)));
                    }
                }
                Payload::CodeSectionEntry(body) => linked.bodies.push(body),
                Payload::DataSection(segments) => {
                    for segment in segments {
                        let segment = segment?;
                        let DataKind::Active { offset_expr, .. } = segment.kind else {
                            bail!("the linker has written a passive data segment");
                        };
                        let Operator::I32Const { value } =
                            offset_expr.get_operators_reader().read()?
                        else {
                            bail!("a data segment has no fixed address");
                        };
                        linked.segments.push(Segment {
                            in_file: segment.range.end - segment.data.len(),
                            in_memory: value.cast_unsigned(),
                        });
                    }
                }
                Payload::CustomSection(section) => linked.read_custom(section.as_known())?,
                _ => {}
            }
        }
        Ok(linked)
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

    /// Fills in `items`: the functions come first, and then the pieces of data, which are returned.
    fn number_items(&mut self) -> Vec<DefinedDataSymbol> {
        let mut data = Vec::new();
        for (number, symbol) in (0..).zip(&self.symbols) {
            let item = match *symbol {
                SymbolInfo::Func { index, .. } => index.checked_sub(self.imported),
                SymbolInfo::Data {
                    symbol: Some(place),
                    ..
                } if (place.index as usize) < self.segments.len() => {
                    data.push(place);
                    Some((self.bodies.len() + data.len() - 1) as u32)
                }
                _ => None,
            };
            self.items.extend(item.map(|item| (number, item)));
        }
        data
    }

    /// The items whose addresses are among these bytes of the file.
    fn referred_to(&self, bytes: Range<usize>) -> BTreeSet<u32> {
        let symbols = self.references.range(bytes).map(|(_, symbol)| symbol);
        symbols
            .filter_map(|symbol| self.items.get(symbol))
            .copied()
            .collect()
    }
}
