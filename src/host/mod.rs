//! The engine's host in the wasm module: the only code that names proxy-wasm.
//!
//! The SDK dispatches Envoy's callbacks. Calls to Envoy go through `abi`, because the SDK's
//! wrappers panic on any status that they do not expect, and one panic ends a worker's protection.

#[expect(unsafe_code)]
mod abi;
mod calls;
mod contexts;
#[expect(unsafe_code)]
mod exports;
mod header_maps;
mod kind;
mod nginx;
mod sent_body;
mod shared_data;
