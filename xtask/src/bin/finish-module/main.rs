//! Turns the compiler's output into the module that we ship: `finish-module IN.wasm OUT.wasm`.
//!
//! The SDK exports every callback, and Envoy enters the VM for each one that is exported. Those
//! crossings are most of what a filter costs, so the callbacks that we do not use are dropped.
//! The linker's relocations are replaced by a section that tells fitting what refers to what.

mod references;
mod table_calls;

use std::{env, fs, path::Path};

use anyhow::{Context, Result, bail, ensure};
use wasm_encoder::{CustomSection, ExportKind, ExportSection, Module, RawSection};
use wasmparser::{ExportSectionReader, ExternalKind, ImportSectionReader, Parser, Payload};

const EXPORTS: &str = "memory _initialize proxy_abi_version_0_2_1 proxy_on_memory_allocate
    proxy_on_vm_start proxy_on_context_create proxy_on_configure proxy_on_tick
    proxy_on_request_headers proxy_on_request_body proxy_on_request_trailers
    proxy_on_response_headers proxy_on_response_body proxy_on_response_trailers proxy_on_http_call_response
    proxy_on_done proxy_on_log proxy_on_delete";

/// `fit/src/graph.rs` reads this section, and gives its format.
const FIT_SECTION: &str = "ratewall.fit.v1";

/// What Envoy 1.36, the oldest release that we support, provides. Any other import fails the load.
const PROXY_IMPORTS: &str = "proxy_add_header_map_value proxy_call_foreign_function
    proxy_close_stream proxy_continue_stream proxy_define_metric proxy_dequeue_shared_queue
    proxy_done proxy_enqueue_shared_queue proxy_get_buffer_bytes proxy_get_buffer_status
    proxy_get_current_time_nanoseconds proxy_get_header_map_pairs proxy_get_header_map_size
    proxy_get_header_map_value proxy_get_log_level proxy_get_metric proxy_get_property
    proxy_get_shared_data proxy_get_status proxy_grpc_call proxy_grpc_cancel proxy_grpc_close
    proxy_grpc_send proxy_grpc_stream proxy_http_call proxy_increment_metric proxy_log
    proxy_record_metric proxy_register_shared_queue proxy_remove_header_map_value
    proxy_replace_header_map_value proxy_resolve_shared_queue proxy_send_local_response
    proxy_set_buffer_bytes proxy_set_effective_context proxy_set_header_map_pairs
    proxy_set_property proxy_set_shared_data proxy_set_tick_period_milliseconds";
const WASI_IMPORTS: &str = "args_get args_sizes_get clock_time_get environ_get environ_sizes_get
    fd_close fd_fdstat_get fd_prestat_dir_name fd_prestat_get fd_read fd_seek fd_write path_open
    proc_exit random_get sched_yield";

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [input, output] = arguments.as_slice() else {
        bail!("usage: finish-module IN.wasm OUT.wasm");
    };
    let module = finish(&fs::read(input).with_context(|| format!("cannot read {input}"))?)?;
    if let Some(folder) = Path::new(output).parent() {
        fs::create_dir_all(folder)?;
    }
    // Renamed into place, so that a running test or Envoy never reads half a module.
    let staged = format!("{output}.new");
    fs::write(&staged, &module)?;
    fs::rename(&staged, output)?;
    println!("{output}: {} bytes", module.len());
    Ok(())
}

fn finish(wasm: &[u8]) -> Result<Vec<u8>> {
    let mut module = Module::new();
    for payload in Parser::new(0).parse_all(wasm) {
        let payload = payload?;
        if let Payload::ImportSection(imports) = &payload {
            check_imports(imports.clone())?;
        }
        if let Payload::ExportSection(exports) = payload {
            module.section(&used_exports(exports)?);
        } else if let Payload::CustomSection(section) = &payload
            && (section.name() == "linking" || section.name().starts_with("reloc."))
        {
            continue;
        } else if let Some((id, range)) = payload.as_section() {
            let data = &wasm[range];
            module.section(&RawSection { id, data });
        }
    }
    if let Some(graph) = references::graph(wasm)? {
        module.section(&CustomSection {
            name: FIT_SECTION.into(),
            data: graph.into(),
        });
    }
    table_calls::rewrite(&module.finish())
}

fn check_imports(imports: ImportSectionReader) -> Result<()> {
    for import in imports.into_imports() {
        let import = import?;
        let provided = match import.module {
            "env" => PROXY_IMPORTS,
            "wasi_snapshot_preview1" => WASI_IMPORTS,
            _ => "",
        };
        ensure!(
            lists(provided, import.name),
            "the module imports {}.{}, which Envoy 1.36 does not provide",
            import.module,
            import.name
        );
    }
    Ok(())
}

fn used_exports(exports: ExportSectionReader) -> Result<ExportSection> {
    let mut used = ExportSection::new();
    let exports: Vec<_> = exports.into_iter().collect::<Result<_, _>>()?;
    for export in &exports {
        // The module has its own forms of some callbacks: src/host/exports.rs says why.
        let own_form = export.name.replace("proxy_on_", "ratewall_on_");
        if own_form != export.name && exports.iter().any(|other| other.name == own_form) {
            continue;
        }
        let name = export.name.replace("ratewall_on_", "proxy_on_");
        if lists(EXPORTS, &name) {
            let kind = match export.kind {
                ExternalKind::Memory => ExportKind::Memory,
                _ => ExportKind::Func,
            };
            used.export(&name, kind, export.index);
        }
    }
    Ok(used)
}

fn lists(names: &str, name: &str) -> bool {
    names.split_whitespace().any(|listed| listed == name)
}

#[cfg(test)]
mod tests {
    use wasm_encoder::{EntityType, ImportSection};

    use super::*;

    fn module(import: (&str, &str), exports: &[&str]) -> Vec<u8> {
        let mut imports = ImportSection::new();
        imports.import(import.0, import.1, EntityType::Function(0));
        let mut section = ExportSection::new();
        for name in exports {
            section.export(name, ExportKind::Func, 0);
        }
        let mut module = Module::new();
        module.section(&imports).section(&section);
        module.finish()
    }

    #[test]
    fn unused_callbacks_are_dropped_and_the_rest_is_unchanged() {
        let log = ("env", "proxy_log");
        let built = module(
            log,
            &[
                "proxy_on_grpc_close",
                "proxy_on_tick",
                "proxy_on_queue_ready",
            ],
        );
        assert_eq!(finish(&built).unwrap(), module(log, &["proxy_on_tick"]));
    }

    #[test]
    fn an_import_that_envoy_lacks_is_refused_by_name() {
        let error = finish(&module(("wasi_snapshot_preview1", "sock_send"), &[])).unwrap_err();
        assert!(error.to_string().contains("sock_send"), "{error}");
    }
}
