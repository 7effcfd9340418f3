//! Attaches tables to a built module. `src/address/packed.rs` is the other half, and gives the scheme.

use anyhow::{Context, Result, ensure};
use ratewall::address::{SLOT_MAGIC, SLOT_VERSION, TABLES_MAGIC};
use wasm_encoder::{CodeSection, DataCountSection, DataSection, Function, RawSection, SectionId};
use wasmparser::{
    Data, DataKind, Element, ElementItems, ElementKind, Operator, Parser, Payload, TypeRef,
};

pub(crate) struct Module<'a> {
    bytes: &'a [u8],
    /// Each section's id and contents, in order.
    sections: Vec<(u8, &'a [u8])>,
    bodies: Vec<&'a [u8]>,
    /// Which of `bodies` hands the tables to the module.
    copier: usize,
    /// The module's own data segments, without the tables.
    segments: Vec<Data<'a>>,
    tables: &'a [u8],
}

impl<'a> Module<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Module<'a>> {
        ensure!(
            Parser::is_core_wasm(bytes),
            "not a WebAssembly module; --wasm takes a ratewall.wasm"
        );
        let mut module = Module {
            bytes,
            sections: Vec::new(),
            bodies: Vec::new(),
            copier: 0,
            segments: Vec::new(),
            tables: &[],
        };
        let (imported, elements) = module
            .read_sections()
            .context("the module is damaged or cut off")?;
        let is_tables = |last: &mut Data| {
            matches!(last.kind, DataKind::Passive) && last.data.starts_with(TABLES_MAGIC)
        };
        if let Some(tables) = module.segments.pop_if(is_tables) {
            module.tables = tables.data;
        }
        let pointer = module
            .segments
            .iter()
            .find_map(|segment| slot_pointer(segment.data));
        module.copier = pointer
            .and_then(|pointer| elements.into_iter().find_map(|element| function_at(element, pointer)))
            .and_then(|function| (function as usize).checked_sub(imported))
            .filter(|&body| body < module.bodies.len())
            .context("this module has no place for address data: it is not ratewall's, or is from another release")?;
        Ok(module)
    }

    /// Returns the number of imported functions, which come first in the numbering, and the element segments.
    fn read_sections(&mut self) -> Result<(usize, Vec<Element<'a>>)> {
        let (mut imported, mut elements) = (0, Vec::new());
        for payload in Parser::new(0).parse_all(self.bytes) {
            let payload = payload?;
            if let Some((id, range)) = payload.as_section() {
                self.sections.push((
                    id,
                    self.bytes
                        .get(range)
                        .context("a section runs past the end")?,
                ));
            }
            match payload {
                Payload::ImportSection(imports) => {
                    for import in imports.into_imports() {
                        imported += usize::from(matches!(import?.ty, TypeRef::Func(_)));
                    }
                }
                Payload::ElementSection(section) => {
                    elements = section.into_iter().collect::<Result<_, _>>()?
                }
                Payload::CodeSectionEntry(body) => self.bodies.push(body.as_bytes()),
                Payload::DataSection(section) => {
                    self.segments = section.into_iter().collect::<Result<_, _>>()?
                }
                _ => {}
            }
        }
        Ok((imported, elements))
    }

    /// Empty if the module was not packed.
    pub(crate) fn tables(&self) -> &'a [u8] {
        self.tables
    }

    /// The module's bytes, with these tables in place of any that it had.
    pub(crate) fn with_tables(&self, tables: &[u8]) -> Result<Vec<u8>> {
        let mut data = DataSection::new();
        for segment in &self.segments {
            data.raw(&self.bytes[segment.range.clone()]);
        }
        let copier = copier(
            data.len(),
            tables
                .len()
                .try_into()
                .context("the address data is over 2 GiB")?,
        );
        data.passive(tables.iter().copied());

        let mut code = CodeSection::new();
        for (at, body) in self.bodies.iter().enumerate() {
            if at == self.copier {
                code.function(&copier)
            } else {
                code.raw(body)
            };
        }

        let mut module = wasm_encoder::Module::new();
        for &(id, contents) in &self.sections {
            if id == SectionId::Code as u8 {
                // Code that names a segment must come after the number of segments.
                module
                    .section(&DataCountSection { count: data.len() })
                    .section(&code);
            } else if id == SectionId::Data as u8 {
                module.section(&data);
            } else if id != SectionId::DataCount as u8 {
                module.section(&RawSection { id, data: contents });
            }
        }
        Ok(module.finish())
    }
}

/// The function pointer in the slot, if `data` holds the slot.
fn slot_pointer(data: &[u8]) -> Option<u32> {
    data.windows(SLOT_MAGIC.len() + 4 + SLOT_VERSION.len())
        .find_map(|slot| {
            let pointer = slot.strip_prefix(SLOT_MAGIC)?.strip_suffix(SLOT_VERSION)?;
            Some(u32::from_le_bytes(pointer.try_into().ok()?))
        })
}

/// A function pointer is a position in the table that element segments fill.
fn function_at(element: Element<'_>, pointer: u32) -> Option<u32> {
    let (ElementKind::Active { offset_expr, .. }, ElementItems::Functions(functions)) =
        (element.kind, element.items)
    else {
        return None;
    };
    let Operator::I32Const { value: start } = offset_expr.get_operators_reader().read().ok()?
    else {
        return None;
    };
    functions
        .into_iter()
        .nth(pointer.checked_sub(start.cast_unsigned())? as usize)?
        .ok()
}

/// `(buffer, length) -> whole_length`, having copied `length` bytes of the segment to `buffer`.
fn copier(segment: u32, whole_length: i32) -> Function {
    let mut function = Function::new([]);
    function
        .instructions()
        .local_get(0)
        .i32_const(0)
        .local_get(1)
        .memory_init(0, segment)
        .i32_const(whole_length)
        .end();
    function
}
