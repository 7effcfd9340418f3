//! A module that takes the filter's callbacks and makes its host calls, and does nothing else.
//! What it costs, no tuning of the filter can save.

use std::fs;

use ratewall_testkit::{
    envoy::{plugin, wasm_filter},
    prelude::*,
    repository,
};
use wasm_encoder::*;

use crate::cpu::Setup;

/// Places in its memory.
const PROPERTY: (i32, &str) = (0, "source\0address");
const KEY: (i32, &str) = (32, "ratewall/1/s/0e00xxxx");
const RESULTS: i32 = 64;
const COUNTER: i32 = 96;
const BUFFER: i32 = 1024;
/// As in the default table with 100,000 clients.
const SHARDS: i32 = 16_384;
const SHARD_BYTES: i32 = 150;

/// What the module does besides taking a request's headers.
#[derive(Clone, Copy)]
pub struct Parts {
    /// How many it makes of these, in order: the time, the address, a read of shared data, a write, the headers.
    pub calls: usize,
    /// Whether it exports the whole filter's other six callbacks that every request causes.
    pub has_all_callbacks: bool,
}

pub fn setup(parts: Parts) -> Setup {
    let name = format!(
        "target/bench-floor-{}-{}.wasm",
        parts.calls, parts.has_all_callbacks
    );
    let path = repository().join(name);
    fs::write(&path, module(parts)).unwrap();
    let mut plugin = plugin("floor", json!({}));
    plugin["vm_config"]["code"]["local"]["filename"] = json!(path);
    Setup::new(Envoy::without_ratewall().filter_before(wasm_filter(&plugin)))
}

/// A module that makes the first few calls, and has no other callback.
pub fn with_calls(calls: usize) -> Setup {
    setup(Parts {
        calls,
        has_all_callbacks: false,
    })
}

fn module(parts: Parts) -> Vec<u8> {
    let [property, key] = [PROPERTY, KEY].map(|(at, text)| [at, text.len() as i32]);
    let out = [RESULTS, RESULTS + 8];
    let mut calls = vec![
        ("proxy_get_current_time_nanoseconds", vec![RESULTS]),
        ("proxy_get_property", [property, out].concat()),
        (
            "proxy_get_shared_data",
            [&key[..], &out, &[RESULTS + 16]].concat(),
        ),
        (
            "proxy_set_shared_data",
            [&key[..], &[BUFFER, SHARD_BYTES, 0]].concat(),
        ),
        ("proxy_get_header_map_pairs", vec![0, out[0], out[1]]),
    ];
    calls.truncate(parts.calls);
    // Each with its number of parameters, and its result.
    let mut callbacks = vec![
        ("_initialize", 0, None),
        ("proxy_abi_version_0_2_1", 0, None),
        ("proxy_on_memory_allocate", 1, Some(BUFFER)),
        ("proxy_on_request_headers", 3, Some(0)),
    ];
    if parts.has_all_callbacks {
        callbacks.extend([
            ("proxy_on_context_create", 2, None),
            ("proxy_on_response_headers", 3, Some(0)),
            ("proxy_on_response_body", 3, Some(0)),
            ("proxy_on_done", 1, Some(1)),
            ("proxy_on_log", 1, None),
            ("proxy_on_delete", 1, None),
        ]);
    }

    let (mut types, mut imports) = (TypeSection::new(), ImportSection::new());
    for (name, arguments) in &calls {
        imports.import("env", name, EntityType::Function(types.len()));
        (types.ty()).function(vec![ValType::I32; arguments.len()], [ValType::I32]);
    }
    let (mut functions, mut code) = (FunctionSection::new(), CodeSection::new());
    let mut exports = ExportSection::new();
    exports.export("memory", ExportKind::Memory, 0);
    for (name, parameters, result) in callbacks {
        // Every function has a type of its own, with the same index.
        exports.export(name, ExportKind::Func, types.len());
        functions.function(types.len());
        (types.ty()).function(vec![ValType::I32; parameters], result.map(|_| ValType::I32));
        let mut function = Function::new([]);
        let body = &mut function.instructions();
        if name == "proxy_on_request_headers" {
            choose_shard(body);
            for (index, (_, arguments)) in (0..).zip(&calls) {
                arguments
                    .iter()
                    .for_each(|argument| _ = body.i32_const(*argument));
                body.call(index).drop();
            }
        }
        result.inspect(|value| _ = body.i32_const(*value));
        body.end();
        code.function(&function);
    }

    let (mut memory, mut data) = (MemorySection::new(), DataSection::new());
    memory.memory(MemoryType {
        minimum: 1,
        maximum: None,
        memory64: false,
        shared: false,
        page_size_log2: None,
    });
    for (at, text) in [PROPERTY, KEY] {
        data.active(0, &ConstExpr::i32_const(at), text.bytes());
    }
    let mut module = Module::new();
    module.section(&types).section(&imports).section(&functions);
    module.section(&memory).section(&exports);
    module.section(&code).section(&data);
    module.finish()
}

/// Steps through all shards out of order, and writes the number over the key's last four bytes.
fn choose_shard(body: &mut InstructionSink) {
    let word = MemArg {
        offset: 0,
        align: 0,
        memory_index: 0,
    };
    body.i32_const(COUNTER).i32_const(COUNTER).i32_load(word);
    body.i32_const(6151).i32_add();
    body.i32_const(SHARDS - 1).i32_and().i32_store(word);
    body.i32_const(KEY.0 + KEY.1.len() as i32 - 4);
    body.i32_const(COUNTER).i32_load(word).i32_store(word);
}
