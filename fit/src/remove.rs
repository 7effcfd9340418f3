//! Removes functions and exports from a module, and numbers the remaining functions again.

use std::convert::Infallible;

use anyhow::{Result, ensure};
use wasm_encoder::reencode::{Error, Reencode};
use wasm_encoder::{CodeSection, ExportSection, Function, FunctionSection, Module};
use wasmparser::{
    CodeSectionReader, CustomSectionReader, Export, FunctionSectionReader, Parser, Payload, TypeRef,
};

struct Remover<'a> {
    /// For each function that the module defines.
    is_kept: &'a [bool],
    keeps_export: &'a dyn Fn(&str) -> bool,
    /// The new index of each function, imported ones included.
    new_indexes: Vec<u32>,
    /// The type of each function in the new module. Those after the kept ones only trap. They stand
    /// in for removed functions, in the table and in calls that the module's features rule out.
    types: Vec<u32>,
}

/// Custom sections are dropped too, since they describe the old numbering.
pub(crate) fn keep_only(
    module: &[u8],
    is_kept: &[bool],
    keeps_export: &dyn Fn(&str) -> bool,
) -> Result<Vec<u8>> {
    let (imported, old_types) = functions(module)?;
    ensure!(
        old_types.len() == is_kept.len(),
        "its functions are not those that it was built with"
    );
    let functions = || old_types.iter().copied().zip(is_kept.iter().copied());
    let mut types = Vec::from_iter(functions().filter(|(_, kept)| *kept).map(|(ty, _)| ty));
    let (kept_count, mut next_kept) = (types.len(), 0);
    let mut new_indexes = Vec::from_iter(0..imported);
    for (ty, is_kept) in functions() {
        let position = if is_kept {
            next_kept += 1;
            next_kept - 1
        } else if let Some(stand_in) = types[kept_count..].iter().position(|other| *other == ty) {
            kept_count + stand_in
        } else {
            types.push(ty);
            types.len() - 1
        };
        new_indexes.push(imported + position as u32);
    }
    let mut remover = Remover {
        is_kept,
        keeps_export,
        new_indexes,
        types,
    };
    let mut fitted = Module::new();
    remover.parse_core_module(&mut fitted, Parser::new(0), module)?;
    Ok(fitted.finish())
}

/// The number of imported functions, and the type of each defined one.
fn functions(module: &[u8]) -> Result<(u32, Vec<u32>)> {
    let (mut imported, mut types) = (0, Vec::new());
    for payload in Parser::new(0).parse_all(module) {
        match payload? {
            Payload::ImportSection(imports) => {
                for import in imports.into_imports() {
                    imported += u32::from(matches!(import?.ty, TypeRef::Func(_)));
                }
            }
            Payload::FunctionSection(section) => {
                types = section.into_iter().collect::<Result<_, _>>()?;
            }
            _ => {}
        }
    }
    Ok((imported, types))
}

impl Reencode for Remover<'_> {
    type Error = Infallible;

    /// An index that was invalid stays so, and the host refuses the module.
    fn function_index(&mut self, old: u32) -> Result<u32, Error> {
        let new = self.new_indexes.get(old as usize);
        Ok(new.copied().unwrap_or(u32::MAX))
    }

    fn parse_function_section(
        &mut self,
        functions: &mut FunctionSection,
        _: FunctionSectionReader,
    ) -> Result<(), Error> {
        for ty in &self.types {
            functions.function(*ty);
        }
        Ok(())
    }

    fn parse_code_section(
        &mut self,
        code: &mut CodeSection,
        bodies: CodeSectionReader,
    ) -> Result<(), Error> {
        for (body, is_kept) in bodies.into_iter().zip(self.is_kept) {
            if *is_kept {
                self.parse_function_body(code, body?)?;
            }
        }
        let mut trap = Function::new([]);
        trap.instructions().unreachable().end();
        while (code.len() as usize) < self.types.len() {
            code.function(&trap);
        }
        Ok(())
    }

    fn parse_export(&mut self, exports: &mut ExportSection, export: Export) -> Result<(), Error> {
        if (self.keeps_export)(export.name) {
            wasm_encoder::reencode::utils::parse_export(self, exports, export)?;
        }
        Ok(())
    }

    fn parse_custom_section(
        &mut self,
        _: &mut Module,
        _: CustomSectionReader,
    ) -> Result<(), Error> {
        Ok(())
    }
}
