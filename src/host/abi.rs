//! Calls to the host. None panics, and each failure is counted.
//!
//! SAFETY, for every call here: the host only reads the slices that it is given, and only writes
//! through the references. What it returns is memory that it got from `proxy_on_memory_allocate`,
//! which is a boxed slice of exactly that length, now ours.

use std::cell::Cell;
use std::ptr::null_mut;

use log::Level;

use crate::Micros;
use crate::engine::MetricKind;
use crate::request::Headers;
use crate::store::{Entry, Unavailable};

const OK: u32 = 0;
const NOT_FOUND: u32 = 1;
const EMPTY: u32 = 7;
const CAS_MISMATCH: u32 = 8;
const UNIMPLEMENTED: u32 = 12;

#[derive(Clone, Copy)]
pub(super) enum HeaderMap {
    /// Available until the headers have been sent on.
    Request = 0,
    /// Available in the callback for a response's headers.
    Response = 2,
    /// Available in the callback of an HTTP call that got a response.
    CallResponse = 6,
}

#[derive(Clone, Copy)]
pub(super) enum Buffer {
    RequestBody = 0,
    ResponseBody = 1,
    CallResponseBody = 4,
    Configuration = 7,
}

// Statuses are plain numbers, since a host may return one that no enum lists.
#[link(wasm_import_module = "env")]
unsafe extern "C" {
    fn proxy_log(level: u32, text: *const u8, length: usize) -> u32;
    fn proxy_get_current_time_nanoseconds(time: &mut u64) -> u32;
    fn proxy_set_tick_period_milliseconds(period: u32) -> u32;
    fn proxy_set_effective_context(context: u32) -> u32;
    fn proxy_continue_stream(direction: u32) -> u32;
    fn proxy_get_property(
        path: *const u8,
        length: usize,
        out: &mut *mut u8,
        size: &mut usize,
    ) -> u32;
    fn proxy_get_buffer_bytes(
        buffer: u32,
        start: usize,
        most: usize,
        out: &mut *mut u8,
        size: &mut usize,
    ) -> u32;
    fn proxy_set_buffer_bytes(
        buffer: u32,
        start: usize,
        replaced: usize,
        value: *const u8,
        size: usize,
    ) -> u32;
    fn proxy_get_header_map_pairs(map: u32, out: &mut *mut u8, size: &mut usize) -> u32;
    fn proxy_replace_header_map_value(
        map: u32,
        name: *const u8,
        name_length: usize,
        value: *const u8,
        value_length: usize,
    ) -> u32;
    fn proxy_add_header_map_value(
        map: u32,
        name: *const u8,
        name_length: usize,
        value: *const u8,
        value_length: usize,
    ) -> u32;
    fn proxy_set_property(path: *const u8, length: usize, value: *const u8, size: usize) -> u32;
    fn proxy_remove_header_map_value(map: u32, name: *const u8, length: usize) -> u32;
    fn proxy_send_local_response(
        status: u32,
        details: *const u8,
        details_length: usize,
        body: *const u8,
        body_length: usize,
        headers: *const u8,
        headers_length: usize,
        grpc_status: i32,
    ) -> u32;
    fn proxy_get_shared_data(
        key: *const u8,
        length: usize,
        out: &mut *mut u8,
        size: &mut usize,
        cas: &mut u32,
    ) -> u32;
    fn proxy_set_shared_data(
        key: *const u8,
        key_length: usize,
        value: *const u8,
        value_length: usize,
        cas: u32,
    ) -> u32;
    fn proxy_register_shared_queue(name: *const u8, length: usize, queue: &mut u32) -> u32;
    fn proxy_enqueue_shared_queue(queue: u32, message: *const u8, length: usize) -> u32;
    fn proxy_dequeue_shared_queue(queue: u32, out: &mut *mut u8, size: &mut usize) -> u32;
    fn proxy_http_call(
        cluster: *const u8,
        cluster_length: usize,
        headers: *const u8,
        headers_length: usize,
        body: *const u8,
        body_length: usize,
        trailers: *const u8,
        trailers_length: usize,
        timeout_milliseconds: u32,
        token: &mut u32,
    ) -> u32;
    fn proxy_define_metric(kind: u32, name: *const u8, length: usize, metric: &mut u32) -> u32;
    fn proxy_increment_metric(metric: u32, by: i64) -> u32;
    fn proxy_record_metric(metric: u32, value: u64) -> u32;
    fn proxy_get_metric(metric: u32, value: &mut u64) -> u32;
    fn proxy_call_foreign_function(
        name: *const u8,
        name_length: usize,
        arguments: *const u8,
        arguments_length: usize,
        out: &mut *mut u8,
        size: &mut usize,
    ) -> u32;
}

#[link(wasm_import_module = "wasi_snapshot_preview1")]
unsafe extern "C" {
    fn random_get(buffer: *mut u8, length: usize) -> u32;
}

thread_local! {
    static FAILURES: Cell<u64> = const { Cell::new(0) };
}

/// How many calls have failed since this was last asked.
pub(super) fn take_failures() -> u64 {
    FAILURES.take()
}

fn checked(status: u32) -> Result<(), Unavailable> {
    if status == OK {
        return Ok(());
    }
    FAILURES.set(FAILURES.get() + 1);
    Err(Unavailable)
}

/// Makes a call that returns bytes. `None` if there are none to return.
fn bytes(
    call: impl FnOnce(&mut *mut u8, &mut usize) -> u32,
) -> Result<Option<Vec<u8>>, Unavailable> {
    let (mut data, mut size) = (null_mut(), 0);
    match call(&mut data, &mut size) {
        NOT_FOUND | EMPTY => return Ok(None),
        status => checked(status)?,
    }
    Ok(Some(if data.is_null() {
        Vec::new()
    } else {
        unsafe { Vec::from_raw_parts(data, size, size) }
    }))
}

pub(super) fn log(level: Level, text: &str) {
    // The ABI counts from trace up, and `log` from error down.
    let level = Level::Trace as u32 - level as u32;
    let _ = checked(unsafe { proxy_log(level, text.as_ptr(), text.len()) });
}

/// The wall clock, which can step back.
pub(super) fn now() -> Result<Micros, Unavailable> {
    let mut nanoseconds = 0;
    checked(unsafe { proxy_get_current_time_nanoseconds(&mut nanoseconds) })?;
    Ok(nanoseconds / 1000)
}

pub(super) fn fill_random(buffer: &mut [u8]) -> Result<(), Unavailable> {
    checked(unsafe { random_get(buffer.as_mut_ptr(), buffer.len()) })
}

/// For the current root, or the current stream's. 0 stops the ticks.
pub(super) fn set_tick_period(period: Micros) {
    let _ = checked(unsafe { proxy_set_tick_period_milliseconds((period / 1000) as u32) });
}

/// Makes later calls of this callback act on another stream or root.
pub(super) fn enter(context: u32) -> Result<(), Unavailable> {
    checked(unsafe { proxy_set_effective_context(context) })
}

pub(super) fn resume_request() {
    const REQUEST_STREAM: u32 = 0;
    let _ = checked(unsafe { proxy_continue_stream(REQUEST_STREAM) });
}

/// The segments of `path` are separated by NULs.
pub(super) fn property(path: &str) -> Result<Option<Vec<u8>>, Unavailable> {
    bytes(|out, size| unsafe { proxy_get_property(path.as_ptr(), path.len(), out, size) })
}

/// Sets the current stream's filter state `wasm.NAME`.
pub(super) fn set_property(name: &str, value: impl AsRef<[u8]>) {
    let value = value.as_ref();
    let _ = checked(unsafe {
        proxy_set_property(name.as_ptr(), name.len(), value.as_ptr(), value.len())
    });
}

/// The start of a buffer.
pub(super) fn buffer(buffer: Buffer, most: usize) -> Result<Vec<u8>, Unavailable> {
    if most == 0 {
        return Ok(Vec::new());
    }
    bytes(|out, size| unsafe { proxy_get_buffer_bytes(buffer as u32, 0, most, out, size) })
        .map(Option::unwrap_or_default)
}

/// Replaces the first `replaced` bytes of a buffer.
pub(super) fn replace_in_buffer(buffer: Buffer, replaced: usize, bytes: &[u8]) {
    let _ = checked(unsafe {
        proxy_set_buffer_bytes(buffer as u32, 0, replaced, bytes.as_ptr(), bytes.len())
    });
}

pub(super) fn headers(map: HeaderMap) -> Result<Headers, Unavailable> {
    let pairs = bytes(|out, size| unsafe { proxy_get_header_map_pairs(map as u32, out, size) })?;
    Ok(Headers::from_bytes(pairs.unwrap_or_default()))
}

/// Replaces all of a header's values.
pub(super) fn set_header(map: HeaderMap, name: &str, value: impl AsRef<[u8]>) {
    let value = value.as_ref();
    let _ = checked(unsafe {
        proxy_replace_header_map_value(
            map as u32,
            name.as_ptr(),
            name.len(),
            value.as_ptr(),
            value.len(),
        )
    });
}

pub(super) fn remove_header(map: HeaderMap, name: &str) {
    let _ =
        checked(unsafe { proxy_remove_header_map_value(map as u32, name.as_ptr(), name.len()) });
}

pub(super) fn add_header(map: HeaderMap, name: &str, value: impl AsRef<[u8]>) {
    let value = value.as_ref();
    let _ = checked(unsafe {
        proxy_add_header_map_value(
            map as u32,
            name.as_ptr(),
            name.len(),
            value.as_ptr(),
            value.len(),
        )
    });
}

/// Envoy sends it once the callback has returned. `details` is for its access log.
pub(super) fn reply(
    status: u16,
    details: &str,
    headers: &Headers,
    body: &[u8],
    grpc_status: Option<u8>,
) -> Result<(), Unavailable> {
    let headers = headers.as_bytes();
    checked(unsafe {
        proxy_send_local_response(
            status.into(),
            details.as_ptr(),
            details.len(),
            body.as_ptr(),
            body.len(),
            headers.as_ptr(),
            headers.len(),
            grpc_status.map_or(-1, i32::from),
        )
    })
}

pub(super) fn shared_data(key: &str) -> Result<Entry, Unavailable> {
    let mut cas = 0;
    let value = bytes(|out, size| unsafe {
        proxy_get_shared_data(key.as_ptr(), key.len(), out, size, &mut cas)
    })?;
    Ok(Entry {
        version: value.is_some().then_some(cas),
        value: value.unwrap_or_default(),
    })
}

/// False only if the host says that it has not implemented shared data.
pub(super) fn has_shared_data() -> bool {
    const KEY: &str = "ratewall/1/never-written";
    let mut status = OK;
    let _ = bytes(|out, size| {
        status = unsafe { proxy_get_shared_data(KEY.as_ptr(), KEY.len(), out, size, &mut 0) };
        status
    });
    status != UNIMPLEMENTED
}

/// False if `cas` is out of date.
pub(super) fn set_shared_data(key: &str, value: &[u8], cas: u32) -> Result<bool, Unavailable> {
    match unsafe {
        proxy_set_shared_data(key.as_ptr(), key.len(), value.as_ptr(), value.len(), cas)
    } {
        CAS_MISMATCH => Ok(false),
        status => checked(status).map(|()| true),
    }
}

pub(super) fn register_queue(name: &str) -> Result<u32, Unavailable> {
    let mut queue = 0;
    checked(unsafe { proxy_register_shared_queue(name.as_ptr(), name.len(), &mut queue) })?;
    Ok(queue)
}

pub(super) fn enqueue(queue: u32, message: &[u8]) -> Result<(), Unavailable> {
    checked(unsafe { proxy_enqueue_shared_queue(queue, message.as_ptr(), message.len()) })
}

pub(super) fn dequeue(queue: u32) -> Result<Option<Vec<u8>>, Unavailable> {
    bytes(|out, size| unsafe { proxy_dequeue_shared_queue(queue, out, size) })
}

/// Returns the token that comes back with the response. The call belongs to the current root.
pub(super) fn http_call(
    cluster: &str,
    headers: &Headers,
    body: &[u8],
    timeout: Micros,
) -> Result<u32, Unavailable> {
    let (headers, no_trailers, mut token) = (headers.as_bytes(), [0; 4], 0);
    checked(unsafe {
        proxy_http_call(
            cluster.as_ptr(),
            cluster.len(),
            headers.as_ptr(),
            headers.len(),
            body.as_ptr(),
            body.len(),
            no_trailers.as_ptr(),
            no_trailers.len(),
            (timeout / 1000) as u32,
            &mut token,
        )
    })?;
    Ok(token)
}

pub(super) fn define_metric(kind: MetricKind, name: &str) -> Result<u32, Unavailable> {
    let (kind, mut metric) = (u32::from(kind == MetricKind::Gauge), 0);
    checked(unsafe { proxy_define_metric(kind, name.as_ptr(), name.len(), &mut metric) })?;
    Ok(metric)
}

pub(super) fn increment_metric(metric: u32, by: i64) -> Result<(), Unavailable> {
    checked(unsafe { proxy_increment_metric(metric, by) })
}

pub(super) fn record_metric(metric: u32, value: u64) -> Result<(), Unavailable> {
    checked(unsafe { proxy_record_metric(metric, value) })
}

pub(super) fn metric(metric: u32) -> Result<u64, Unavailable> {
    let mut value = 0;
    checked(unsafe { proxy_get_metric(metric, &mut value) })?;
    Ok(value)
}

/// Calls one of the host's own extensions to the ABI. Does nothing if the host lacks it.
pub(super) fn call_foreign_function(name: &str, arguments: &[u8]) {
    let _ = bytes(|out, size| unsafe {
        proxy_call_foreign_function(
            name.as_ptr(),
            name.len(),
            arguments.as_ptr(),
            arguments.len(),
            out,
            size,
        )
    });
}
