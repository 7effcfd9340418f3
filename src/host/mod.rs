//! The filter: the only code that names proxy-wasm.
//!
//! The SDK dispatches Envoy's callbacks. Calls to Envoy go through `abi`, because the SDK's
//! wrappers panic on any status that they do not expect, and one panic ends a worker's protection.

#[expect(unsafe_code)]
mod abi;
mod answers;
mod body;
mod exchange;
#[expect(unsafe_code)]
mod exports;
mod filter;
mod gauges;
mod header_maps;
mod kind;
mod listings;
mod metrics;
mod no_address;
mod passes;
mod relay;
mod reply;
mod request_log;
mod root;
mod services;
mod stream;
mod timer;
mod traffic;
mod without_contexts;
