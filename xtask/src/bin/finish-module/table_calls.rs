//! Makes the module's functions call each other through its table, so that V8 does not inline them.
//!
//! Envoy runs V8 without its baseline compiler, so V8 has no profile. It then inlines every direct
//! call that it meets, until a function has grown by two to five times its size (`NoLiftoffBudget`
//! in V8's `inlining-tree.h`). LLVM has already inlined what is worth it. V8's inlining doubles the
//! time that Envoy takes to start.

use std::convert::Infallible;

use anyhow::{Context, Result};
use wasm_encoder::reencode::{Error, Reencode, utils};
use wasm_encoder::{CodeSection, ConstExpr, ElementSection, Elements, Module, TableType};
use wasmparser::{ElementSectionReader, FunctionBody, Operator, Parser, Payload, TypeRef};

#[derive(Default)]
struct Rewriter {
    /// The number of imported functions. Calls to those stay direct.
    imported: u32,
    /// The type of each function that the module defines.
    types: Vec<u32>,
    /// The table's old size. The defined functions are added after that, in their order.
    first_slot: u32,
}

/// The module with its calls rewritten. Every function keeps its index.
pub fn rewrite(wasm: &[u8]) -> Result<Vec<u8>> {
    let mut rewriter = Rewriter::default();
    for payload in Parser::new(0).parse_all(wasm) {
        match payload? {
            Payload::ImportSection(imports) => {
                for import in imports.into_imports() {
                    rewriter.imported += u32::from(matches!(import?.ty, TypeRef::Func(_)));
                }
            }
            Payload::FunctionSection(types) => {
                rewriter.types = types.into_iter().collect::<Result<_, _>>()?;
            }
            Payload::TableSection(tables) => {
                let table = tables
                    .into_iter()
                    .next()
                    .context("the module has no table")??;
                rewriter.first_slot = table.ty.initial.try_into()?;
            }
            _ => {}
        }
    }
    let mut module = Module::new();
    rewriter.parse_core_module(&mut module, Parser::new(0), wasm)?;
    Ok(module.finish())
}

impl Reencode for Rewriter {
    type Error = Infallible;

    /// V8 leaves out the bounds check of a constant slot only if the table cannot grow.
    fn table_type(&mut self, table: wasmparser::TableType) -> Result<TableType, Error> {
        let size = u64::from(self.first_slot) + self.types.len() as u64;
        Ok(TableType {
            minimum: size,
            maximum: Some(size),
            ..utils::table_type(self, table)?
        })
    }

    fn parse_element_section(
        &mut self,
        elements: &mut ElementSection,
        section: ElementSectionReader,
    ) -> Result<(), Error> {
        utils::parse_element_section(self, elements, section)?;
        let functions = (self.imported..).take(self.types.len()).collect();
        let start = ConstExpr::i32_const(self.first_slot.cast_signed());
        elements.active(None, &start, Elements::Functions(functions));
        Ok(())
    }

    fn parse_function_body(
        &mut self,
        code: &mut CodeSection,
        body: FunctionBody,
    ) -> Result<(), Error> {
        let mut function = self.new_function_with_parsed_locals(&body)?;
        for operator in body.get_operators_reader()? {
            match operator? {
                Operator::Call { function_index } if function_index >= self.imported => {
                    let position = function_index - self.imported;
                    function
                        .instructions()
                        .i32_const((self.first_slot + position).cast_signed())
                        .call_indirect(0, self.types[position as usize]);
                }
                other => _ = function.instruction(&self.instruction(other)?),
            }
        }
        code.function(&function);
        Ok(())
    }
}
