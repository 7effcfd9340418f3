//! Removes functions, data and exports from a module, and numbers what remains again.

use std::convert::Infallible;

use anyhow::{Result, bail, ensure};
use wasm_encoder::reencode::{Error, Reencode};
use wasm_encoder::{
    CodeSection, ConstExpr, DataSection, ExportSection, Function, FunctionSection, Module,
};
use wasmparser::{
    CodeSectionReader, CustomSectionReader, DataKind, DataSectionReader, Export,
    FunctionSectionReader, Operator, Parser,
};

use crate::graph::Used;
use crate::outline::Outline;

struct Remover<'a> {
    /// For each function that the module defines.
    is_kept: &'a [bool],
    keeps_export: &'a dyn Fn(&str) -> bool,
    /// The new index of each function, imported ones included.
    new_indexes: Vec<u32>,
    /// The type of each function in the new module. Those after the kept ones only trap. They stand
    /// in for removed functions, in the table and in calls that the module's features rule out.
    types: Vec<u32>,
    data: DataSection,
}

/// Custom sections are dropped too, since they describe the old numbering.
pub(crate) fn keep_only(
    module: &[u8],
    outline: &Outline,
    used: &Used,
    keeps_export: &dyn Fn(&str) -> bool,
) -> Result<Vec<u8>> {
    let (imported, old_types, is_kept) = (outline.imported, &outline.types, &used.functions);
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
        data: used_data(outline, used)?,
    };
    let mut fitted = Module::new();
    remover.parse_core_module(&mut fitted, Parser::new(0), module)?;
    Ok(fitted.finish())
}

/// A segment for each stretch of data that is used. Address data is a passive segment, and stays last.
fn used_data(outline: &Outline, used: &Used) -> Result<DataSection> {
    let mut data = DataSection::new();
    for segment in &outline.segments {
        let DataKind::Active { offset_expr, .. } = &segment.kind else {
            data.passive(segment.data.iter().copied());
            continue;
        };
        let Operator::I32Const { value: start } = offset_expr.get_operators_reader().read()? else {
            bail!("a data segment has no fixed address");
        };
        for addresses in &used.data {
            let [from, to] = [addresses.start, addresses.end].map(|address| {
                (address.saturating_sub(start.cast_unsigned()) as usize).min(segment.data.len())
            });
            if from < to {
                let address = ConstExpr::i32_const(start.wrapping_add(from as i32));
                data.active(0, &address, segment.data[from..to].iter().copied());
            }
        }
    }
    Ok(data)
}

impl Reencode for Remover<'_> {
    type Error = Infallible;

    /// An index that was invalid stays so, and the host refuses the module.
    fn function_index(&mut self, old: u32) -> Result<u32, Error> {
        let new = self.new_indexes.get(old as usize);
        Ok(new.copied().unwrap_or(u32::MAX))
    }

    /// The only segment that code names is that of the address data.
    fn data_index(&mut self, _: u32) -> Result<u32, Error> {
        Ok(self.data.len().saturating_sub(1))
    }

    fn data_count(&mut self, _: u32) -> Result<u32, Error> {
        Ok(self.data.len())
    }

    fn parse_data_section(
        &mut self,
        data: &mut DataSection,
        _: DataSectionReader,
    ) -> Result<(), Error> {
        data.clone_from(&self.data);
        Ok(())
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
