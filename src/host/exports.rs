//! The exports that the SDK does not provide, or not as we need them. `finish-module` exports each
//! `ratewall_on_…` function in the place of the SDK's `proxy_on_…`.

use std::sync::Once;

use log::{Level, LevelFilter, Metadata, Record};

use super::abi;
use super::contexts::{self, HOLDS_WHOLE_REQUEST, Plugin};

unsafe extern "C" {
    fn __wasm_call_ctors();
}

// SAFETY: these are the SDK's safe functions, declared here because its module is private.
unsafe extern "C" {
    safe fn proxy_on_configure(context: u32, size: usize) -> bool;
    safe fn proxy_on_request_headers(context: u32, headers: usize, end_of_stream: bool) -> u32;
    safe fn proxy_on_request_body(context: u32, size: usize, end_of_stream: bool) -> u32;
}

#[unsafe(no_mangle)]
extern "C" fn _initialize() {
    // SAFETY: the host calls this once, before anything else. Naming the constructors here also
    // stops the linker from running them at the start of every other export.
    unsafe { __wasm_call_ctors() };
    if log::set_logger(&HostLog).is_ok() {
        log::set_max_level(LevelFilter::Info);
    }
    std::panic::set_hook(Box::new(|panic| abi::log(Level::Error, &panic.to_string())));
    proxy_wasm::set_root_context(|_| Box::new(Plugin::default()));
}

#[unsafe(no_mangle)]
extern "C" fn ratewall_on_configure(context: u32, size: usize) -> bool {
    // Not in `_initialize`: nginx crashes on any call that comes before the first context.
    static GREETING: Once = Once::new();
    GREETING.call_once(|| log::info!("ratewall {} is starting", env!("CARGO_PKG_VERSION")));
    proxy_on_configure(context, size)
}

/// With `allow_on_headers_stop_iteration`, the SDK's pause ends at the first chunk of the body that
/// is not paused too, and a fitted module may have no callback to pause it with.
#[unsafe(no_mangle)]
extern "C" fn ratewall_on_request_headers(context: u32, headers: usize, end: bool) -> u32 {
    const STOP_ALL_ITERATION_AND_WATERMARK: u32 = 4;
    match proxy_on_request_headers(context, headers, end) {
        _ if HOLDS_WHOLE_REQUEST.take() => STOP_ALL_ITERATION_AND_WATERMARK,
        action => action,
    }
}

/// The specification makes this callback and the next two optional, but `ngx_wasm_module` needs all three.
#[unsafe(no_mangle)]
extern "C" fn ratewall_on_vm_start(_: u32, _: usize) -> bool {
    true
}

#[unsafe(no_mangle)]
extern "C" fn ratewall_on_done(_: u32) -> bool {
    true
}

#[unsafe(no_mangle)]
extern "C" fn ratewall_on_log(_: u32) {}

/// The SDK's only pause makes Envoy answer 413 when a chunk takes the held body past its buffer
/// limit. With this one, Envoy stops reading from the client instead, and shows each chunk once.
#[unsafe(no_mangle)]
extern "C" fn ratewall_on_request_body(context: u32, size: usize, end_of_stream: bool) -> u32 {
    const CONTINUE: u32 = 0;
    const STOP_ITERATION_AND_WATERMARK: u32 = 2;
    match proxy_on_request_body(context, size, end_of_stream) {
        CONTINUE => CONTINUE,
        _ => STOP_ITERATION_AND_WATERMARK,
    }
}

/// The SDK's panics on a call that was not made through the SDK.
#[unsafe(no_mangle)]
extern "C" fn ratewall_on_http_call_response(
    _: u32,
    token: u32,
    headers: usize,
    body: usize,
    _: usize,
) {
    contexts::on_call_response(token, headers, body);
}

struct HostLog;

impl log::Log for HostLog {
    fn enabled(&self, _: &Metadata) -> bool {
        true
    }

    fn log(&self, record: &Record) {
        abi::log(record.level(), &record.args().to_string());
    }

    fn flush(&self) {}
}
