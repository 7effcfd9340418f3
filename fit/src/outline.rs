//! Reads what fitting must know about a module before it copies any of it.

use anyhow::Result;
use wasmparser::{Data, Export, ExternalKind, Parser, Payload, TypeRef};

#[derive(Default)]
pub(crate) struct Outline<'a> {
    /// The number of imported functions, which come first in the numbering.
    pub(crate) imported: u32,
    /// The type of each function that the module defines.
    pub(crate) types: Vec<u32>,
    pub(crate) segments: Vec<Data<'a>>,
    /// The contents of [`crate::graph::SECTION`].
    pub(crate) graph: Option<&'a [u8]>,
    exports: Vec<Export<'a>>,
}

impl<'a> Outline<'a> {
    pub(crate) fn read(module: &'a [u8]) -> Result<Self> {
        let mut outline = Self::default();
        for payload in Parser::new(0).parse_all(module) {
            match payload? {
                Payload::ImportSection(imports) => {
                    for import in imports.into_imports() {
                        outline.imported += u32::from(matches!(import?.ty, TypeRef::Func(_)));
                    }
                }
                Payload::FunctionSection(section) => {
                    outline.types = section.into_iter().collect::<Result<_, _>>()?;
                }
                Payload::ExportSection(section) => {
                    outline.exports = section.into_iter().collect::<Result<_, _>>()?;
                }
                Payload::DataSection(section) => {
                    outline.segments = section.into_iter().collect::<Result<_, _>>()?;
                }
                Payload::CustomSection(section) if section.name() == crate::graph::SECTION => {
                    outline.graph = Some(section.data());
                }
                _ => {}
            }
        }
        Ok(outline)
    }

    /// The positions, among the defined functions, of those that are exported under a name that is kept.
    pub(crate) fn exported(&self, is_kept: &dyn Fn(&str) -> bool) -> Vec<u32> {
        let exports = self.exports.iter();
        let kept =
            exports.filter(|export| export.kind == ExternalKind::Func && is_kept(export.name));
        kept.filter_map(|export| export.index.checked_sub(self.imported))
            .collect()
    }
}
