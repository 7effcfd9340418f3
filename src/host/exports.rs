//! The exports that the SDK does not provide.

use log::{Level, LevelFilter, Metadata, Record};

use super::abi;
use super::root::Root;

unsafe extern "C" {
    fn __wasm_call_ctors();
    /// The SDK's.
    fn proxy_on_request_body(context: u32, size: usize, end_of_stream: bool) -> u32;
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
    log::info!("ratewall {} is starting", env!("CARGO_PKG_VERSION"));
    proxy_wasm::set_root_context(|_| Box::new(Root::default()));
}

/// `finish-module` exports this in the place of `proxy_on_request_body`.
///
/// The SDK's only pause makes Envoy answer 413 when a chunk takes the held body past its buffer
/// limit. With this one, Envoy stops reading from the client instead, and shows each chunk once.
#[unsafe(no_mangle)]
extern "C" fn ratewall_on_request_body(context: u32, size: usize, end_of_stream: bool) -> u32 {
    const CONTINUE: u32 = 0;
    const STOP_ITERATION_AND_WATERMARK: u32 = 2;
    // SAFETY: it is a safe function, declared here because the SDK's module is private.
    match unsafe { proxy_on_request_body(context, size, end_of_stream) } {
        CONTINUE => CONTINUE,
        _ => STOP_ITERATION_AND_WATERMARK,
    }
}

/// `finish-module` exports this in the place of `proxy_on_http_call_response`. The SDK's panics on
/// a call that was not made through the SDK.
#[unsafe(no_mangle)]
extern "C" fn ratewall_on_http_call_response(
    _: u32,
    token: u32,
    headers: usize,
    body: usize,
    _: usize,
) {
    super::relay::on_response(token, headers, body);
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
