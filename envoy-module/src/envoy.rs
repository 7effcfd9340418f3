//! Envoy's ABI for dynamic modules, as of 1.39, and all of this library's unsafe code. Envoy calls
//! the *hooks* at the end of this file, and we call its *callbacks*.
//!
//! SAFETY, for everything here:
//!
//! - A request's pointer is valid on its own thread until the request ends. The only copies are in
//!   [`CURRENT`] and [`REACHABLE`], which belong to that thread, and [`end`] removes them.
//! - A configuration's pointer is used only during the hook that brought it.
//! - Envoy keeps a [`Config`] for as long as any of its requests, and destroys each object once.
//! - A callback only reads the bytes that it is given, and keeps no pointer to them. Bytes from Envoy
//!   last until the next call that changes the request, so they are copied before that.
//! - A panic that left a hook would abort Envoy, so each hook runs its work through [`caught`].

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ffi::{c_char, c_void};
use std::mem::ManuallyDrop;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::{self, null, null_mut};
use std::slice;
use std::sync::{Arc, Mutex};

use log::{Level, LevelFilter, Metadata, Record};
use ratewall::engine::{Flow, MetricKind, StreamId};
use ratewall::request::Headers;
use ratewall::store::Unavailable;

use crate::config::Config;
use crate::request::{Finish, Request};
use crate::worker::State;

type Ptr = *mut c_void;

const SUCCESS: u32 = 0;
/// The chunk of the request's body that a hook is being shown.
const NEW_CHUNK: u32 = 0;
const NEW_RESPONSE_CHUNK: u32 = 2;
/// Envoy keeps a filter state object with this life span through an internal redirect.
const WHOLE_REQUEST: u32 = 1;
/// The version in this name guards the object's type, which two releases in one Envoy would share.
const PASSES: &str = concat!("ratewall.passes.", env!("CARGO_PKG_VERSION"));

#[derive(Clone, Copy)]
pub(crate) enum HeaderMap {
    Request = 0,
    Response = 2,
}

#[derive(Clone, Copy)]
pub(crate) enum Attribute {
    Protocol = 10,
    ResponseDetails = 16,
    SourceAddress = 24,
}

/// A pointer and a length. An empty one from Envoy may be null.
#[repr(C)]
#[derive(Clone, Copy)]
struct Bytes(*const u8, usize);

impl Bytes {
    const NONE: Self = Self(null(), 0);

    fn of(bytes: &(impl AsRef<[u8]> + ?Sized)) -> Self {
        Self(bytes.as_ref().as_ptr(), bytes.as_ref().len())
    }

    unsafe fn get<'a>(self) -> &'a [u8] {
        unsafe { items(self.0, self.1) }
    }
}

unsafe fn items<'a, T>(first: *const T, count: usize) -> &'a [T] {
    if first.is_null() {
        return &[];
    }
    unsafe { slice::from_raw_parts(first, count) }
}

unsafe fn copied(pairs: &[[Bytes; 2]]) -> Headers {
    let pair = |[name, value]: &[Bytes; 2]| unsafe { (name.get(), value.get()) };
    Headers::from_pairs(pairs.iter().map(pair))
}

fn lent(headers: &Headers) -> Vec<[Bytes; 2]> {
    let pair = |(name, value)| [Bytes::of(name), Bytes::of(value)];
    headers.pairs().map(pair).collect()
}

// Images without libgcc_s, such as Envoy's distroless one, can then load the library.
#[cfg(target_env = "gnu")]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle,+whole-archive")]
unsafe extern "C" {}

unsafe extern "C" {
    #[link_name = "envoy_dynamic_module_callback_log"]
    fn write_log(level: u32, text: Bytes);
    #[link_name = "envoy_dynamic_module_callback_http_get_headers_size"]
    fn get_headers_size(stream: Ptr, map: u32) -> usize;
    #[link_name = "envoy_dynamic_module_callback_http_get_headers"]
    fn get_headers(stream: Ptr, map: u32, out: *mut [Bytes; 2]) -> bool;
    #[link_name = "envoy_dynamic_module_callback_http_set_header"]
    fn set_header(stream: Ptr, map: u32, name: Bytes, value: Bytes) -> bool;
    #[link_name = "envoy_dynamic_module_callback_http_add_header"]
    fn add_header(stream: Ptr, map: u32, name: Bytes, value: Bytes) -> bool;
    #[link_name = "envoy_dynamic_module_callback_http_filter_get_attribute_string"]
    fn get_attribute_string(stream: Ptr, attribute: u32, out: &mut Bytes) -> bool;
    #[link_name = "envoy_dynamic_module_callback_http_get_body_size"]
    fn get_body_size(stream: Ptr, body: u32) -> usize;
    #[link_name = "envoy_dynamic_module_callback_http_get_body_chunks_size"]
    fn get_body_chunks_size(stream: Ptr, body: u32) -> usize;
    #[link_name = "envoy_dynamic_module_callback_http_get_body_chunks"]
    fn get_body_chunks(stream: Ptr, body: u32, out: *mut Bytes) -> bool;
    #[link_name = "envoy_dynamic_module_callback_http_send_response"]
    fn send_response(
        stream: Ptr,
        status: u32,
        headers: *const [Bytes; 2],
        count: usize,
        body: Bytes,
        details: Bytes,
    );
    #[link_name = "envoy_dynamic_module_callback_http_send_response_headers"]
    fn encode_headers(stream: Ptr, headers: *const [Bytes; 2], count: usize, is_last: bool);
    #[link_name = "envoy_dynamic_module_callback_http_send_response_data"]
    fn encode_data(stream: Ptr, body: Bytes, is_last: bool);
    #[link_name = "envoy_dynamic_module_callback_http_filter_continue_decoding"]
    fn continue_decoding(stream: Ptr);
    #[link_name = "envoy_dynamic_module_callback_http_set_filter_state_bytes"]
    fn set_filter_state_bytes(stream: Ptr, name: Bytes, value: Bytes) -> bool;
    #[link_name = "envoy_dynamic_module_callback_http_get_filter_state_object"]
    fn get_filter_state_object(stream: Ptr, name: Bytes) -> Ptr;
    #[link_name = "envoy_dynamic_module_callback_http_set_filter_state_object"]
    fn set_filter_state_object(
        stream: Ptr,
        name: Bytes,
        object: Ptr,
        destroy: unsafe extern "C" fn(Ptr),
        life_span: u32,
    ) -> bool;
    #[link_name = "envoy_dynamic_module_callback_http_filter_scheduler_new"]
    fn scheduler_new(stream: Ptr) -> Ptr;
    #[link_name = "envoy_dynamic_module_callback_http_filter_scheduler_commit"]
    fn scheduler_commit(scheduler: Ptr, event: u64);
    #[link_name = "envoy_dynamic_module_callback_http_filter_scheduler_delete"]
    fn scheduler_delete(scheduler: Ptr);
    #[link_name = "envoy_dynamic_module_callback_http_filter_config_scheduler_new"]
    fn config_scheduler_new(config: Ptr) -> Ptr;
    #[link_name = "envoy_dynamic_module_callback_http_filter_config_scheduler_commit"]
    fn config_scheduler_commit(scheduler: Ptr, event: u64);
    #[link_name = "envoy_dynamic_module_callback_http_filter_config_scheduler_delete"]
    fn config_scheduler_delete(scheduler: Ptr);
    #[link_name = "envoy_dynamic_module_callback_http_filter_config_define_counter"]
    fn config_define_counter(
        config: Ptr,
        name: Bytes,
        labels: *const Bytes,
        count: usize,
        id: &mut usize,
    ) -> u32;
    #[link_name = "envoy_dynamic_module_callback_http_filter_config_define_gauge"]
    fn config_define_gauge(
        config: Ptr,
        name: Bytes,
        labels: *const Bytes,
        count: usize,
        id: &mut usize,
    ) -> u32;
    #[link_name = "envoy_dynamic_module_callback_http_filter_config_increment_counter"]
    fn config_increment_counter(
        config: Ptr,
        id: usize,
        labels: *const Bytes,
        count: usize,
        value: u64,
    ) -> u32;
    #[link_name = "envoy_dynamic_module_callback_http_filter_config_set_gauge"]
    fn config_set_gauge(
        config: Ptr,
        id: usize,
        labels: *const Bytes,
        count: usize,
        value: u64,
    ) -> u32;
    #[link_name = "envoy_dynamic_module_callback_http_filter_config_http_callout"]
    fn config_http_callout(
        config: Ptr,
        token: &mut u64,
        cluster: Bytes,
        headers: *const [Bytes; 2],
        count: usize,
        body: Bytes,
        timeout_milliseconds: u64,
    ) -> u32;
}

thread_local! {
    /// The request that callbacks act on.
    static CURRENT: Cell<Option<(StreamId, Ptr)>> = const { Cell::new(None) };
    /// The requests that [`enter`] can make the current one.
    static REACHABLE: RefCell<BTreeMap<StreamId, Ptr>> = const { RefCell::new(BTreeMap::new()) };
    /// The configuration that is being ticked.
    static TICKING: Cell<Option<Ptr>> = const { Cell::new(None) };
}

fn current() -> Option<Ptr> {
    CURRENT.get().map(|(_, stream)| stream)
}

/// Lets [`enter`] find the current request, until that ends.
pub(crate) fn keep_reachable() -> Result<StreamId, Unavailable> {
    let (id, stream) = CURRENT.get().ok_or(Unavailable)?;
    REACHABLE.with_borrow_mut(|streams| streams.insert(id, stream));
    Ok(id)
}

pub(crate) fn enter(id: StreamId) -> Result<(), Unavailable> {
    let stream = REACHABLE.with_borrow(|streams| streams.get(&id).copied());
    CURRENT.set(stream.map(|stream| (id, stream)));
    stream.map(drop).ok_or(Unavailable)
}

pub(crate) fn log(level: Level, text: &str) {
    // The ABI counts from trace up, and `log` from error down.
    unsafe { write_log(Level::Trace as u32 - level as u32, Bytes::of(text)) }
}

pub(crate) fn headers(map: HeaderMap) -> Option<Headers> {
    let stream = current()?;
    let mut pairs = vec![[Bytes::NONE; 2]; unsafe { get_headers_size(stream, map as u32) }];
    unsafe { get_headers(stream, map as u32, pairs.as_mut_ptr()).then(|| copied(&pairs)) }
}

/// Without a value, the header is removed.
pub(crate) fn set_request_header(name: &str, value: Option<&[u8]>) {
    let (map, value) = (
        HeaderMap::Request as u32,
        value.map_or(Bytes::NONE, Bytes::of),
    );
    if let Some(stream) = current() {
        unsafe { set_header(stream, map, Bytes::of(name), value) };
    }
}

pub(crate) fn add_response_header(name: &str, value: &[u8]) {
    if let Some(stream) = current() {
        unsafe {
            add_header(
                stream,
                HeaderMap::Response as u32,
                Bytes::of(name),
                Bytes::of(value),
            )
        };
    }
}

/// `read` must not call Envoy.
pub(crate) fn attribute<T>(attribute: Attribute, read: fn(&[u8]) -> T) -> Option<T> {
    let mut value = Bytes::NONE;
    unsafe {
        get_attribute_string(current()?, attribute as u32, &mut value).then(|| read(value.get()))
    }
}

/// The start of the chunk that is being shown.
pub(crate) fn request_chunk(most: usize) -> Vec<u8> {
    chunk(NEW_CHUNK, most)
}

pub(crate) fn response_chunk(most: usize) -> Vec<u8> {
    chunk(NEW_RESPONSE_CHUNK, most)
}

fn chunk(body: u32, most: usize) -> Vec<u8> {
    let mut start = Vec::new();
    let Some(stream) = current().filter(|_| most > 0) else {
        return start;
    };
    let mut pieces = vec![Bytes::NONE; unsafe { get_body_chunks_size(stream, body) }];
    unsafe { get_body_chunks(stream, body, pieces.as_mut_ptr()) };
    for piece in pieces {
        start.extend(unsafe { piece.get() }.iter().take(most - start.len()));
    }
    start
}

pub(crate) fn set_filter_state(name: &str, value: &[u8]) {
    if let Some(stream) = current() {
        unsafe { set_filter_state_bytes(stream, Bytes::of(name), Bytes::of(value)) };
    }
}

pub(crate) fn passes() -> Option<Vec<u8>> {
    let object = unsafe { get_filter_state_object(current()?, Bytes::of(PASSES)) };
    unsafe { object.cast::<Vec<u8>>().as_ref() }.cloned()
}

pub(crate) fn set_passes(state: Vec<u8>) {
    unsafe extern "C" fn destroy(object: Ptr) {
        drop(unsafe { Box::from_raw(object.cast::<Vec<u8>>()) });
    }
    if let Some(stream) = current() {
        // Envoy owns the object from here on, and destroys it also if it cannot store it.
        let object = Box::into_raw(Box::new(state)).cast();
        unsafe {
            set_filter_state_object(stream, Bytes::of(PASSES), object, destroy, WHOLE_REQUEST)
        };
    }
}

/// Runs a callback during which Envoy may call hooks, and end any request.
fn reentrant(callback: impl FnOnce(Ptr)) {
    if let Some((_, stream)) = CURRENT.take() {
        callback(stream);
    }
}

pub(crate) fn resume_request() {
    reentrant(|stream| unsafe { continue_decoding(stream) });
}

pub(crate) fn send_local_reply(status: u16, headers: &Headers, body: &[u8], details: &str) {
    let (pairs, body, details) = (lent(headers), Bytes::of(body), Bytes::of(details));
    reentrant(|stream| unsafe {
        send_response(
            stream,
            status.into(),
            pairs.as_ptr(),
            pairs.len(),
            body,
            details,
        );
    });
}

pub(crate) fn send_response_headers(headers: &Headers, is_last: bool) {
    let pairs = lent(headers);
    reentrant(|stream| unsafe { encode_headers(stream, pairs.as_ptr(), pairs.len(), is_last) });
}

pub(crate) fn send_response_body(body: &[u8]) {
    reentrant(|stream| unsafe { encode_data(stream, Bytes::of(body), true) });
}

/// Only in a tick. Returns the token that comes back with the response.
pub(crate) fn call(
    cluster: &str,
    headers: &Headers,
    body: &[u8],
    milliseconds: u64,
) -> Result<u64, Unavailable> {
    let (config, pairs, mut token) = (TICKING.get().ok_or(Unavailable)?, lent(headers), 0);
    let (cluster, first, body) = (Bytes::of(cluster), pairs.as_ptr(), Bytes::of(body));
    let result = unsafe {
        config_http_callout(
            config,
            &mut token,
            cluster,
            first,
            pairs.len(),
            body,
            milliseconds,
        )
    };
    (result == SUCCESS).then_some(token).ok_or(Unavailable)
}

#[derive(Clone, Copy)]
pub(crate) struct MetricId {
    pub kind: MetricKind,
    id: usize,
}

/// Only in a tick. It adds to a counter, or sets a gauge.
pub(crate) fn report_metric(metric: MetricId, value: u64) {
    let report = match metric.kind {
        MetricKind::Counter => config_increment_counter,
        MetricKind::Gauge => config_set_gauge,
    };
    if let Some(config) = TICKING.get() {
        unsafe { report(config, metric.id, null(), 0, value) };
    }
}

/// A configuration that Envoy is loading.
pub(crate) struct Loading(Ptr);

impl Loading {
    pub(crate) fn define_metric(&self, kind: MetricKind, name: &str) -> Option<MetricId> {
        let define = match kind {
            MetricKind::Counter => config_define_counter,
            MetricKind::Gauge => config_define_gauge,
        };
        let mut id = 0;
        let result = unsafe { define(self.0, Bytes::of(name), null(), 0, &mut id) };
        (result == SUCCESS).then_some(MetricId { kind, id })
    }

    pub(crate) fn waker(&self) -> ConfigWaker {
        ConfigWaker(unsafe { config_scheduler_new(self.0) })
    }
}

/// Has Envoy's main thread tick a configuration, if that still exists.
pub(crate) struct ConfigWaker(Ptr);
/// Has a request's worker call [`Request::on_wake`], if the request still exists.
pub(crate) struct StreamWaker(Ptr);

// Envoy's schedulers are made to be used from other threads.
unsafe impl Send for ConfigWaker {}
unsafe impl Send for StreamWaker {}

impl ConfigWaker {
    pub(crate) fn wake(&self) {
        unsafe { config_scheduler_commit(self.0, 0) }
    }
}

impl Drop for ConfigWaker {
    fn drop(&mut self) {
        unsafe { config_scheduler_delete(self.0) }
    }
}

impl StreamWaker {
    /// For the current request.
    pub(crate) fn new() -> Option<Self> {
        Some(Self(unsafe { scheduler_new(current()?) }))
    }

    pub(crate) fn wake(&self) {
        unsafe { scheduler_commit(self.0, 0) }
    }
}

impl Drop for StreamWaker {
    fn drop(&mut self) {
        unsafe { scheduler_delete(self.0) }
    }
}

/// The engine's state behind a lock, with the address data that it borrows.
pub(crate) struct Confined<T> {
    value: ManuallyDrop<Mutex<T>>,
    _addresses: Arc<[u8]>,
}

// A `State` has `Rc`s, but every owner of each is inside that `State`: the engine keeps none in a
// static, and `with` returns only what is `Send`. So the lock orders all changes to their counts.
unsafe impl Send for Confined<State> {}
unsafe impl Sync for Confined<State> {}

impl<T> Confined<T> {
    /// The bytes are not really static, so `build` must put them nowhere but in its result.
    pub(crate) fn new(
        addresses: Arc<[u8]>,
        build: impl FnOnce(&'static [u8]) -> Result<T, String>,
    ) -> Result<Self, String> {
        let value = build(unsafe { &*ptr::from_ref(&*addresses) })?;
        Ok(Self {
            value: ManuallyDrop::new(value.into()),
            _addresses: addresses,
        })
    }

    /// `None` once a `work` has panicked.
    pub(crate) fn with<R: Send>(&self, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        Some(work(&mut *self.value.lock().ok()?))
    }

    pub(crate) fn has_panicked(&self) -> bool {
        self.value.is_poisoned()
    }
}

impl<T> Drop for Confined<T> {
    fn drop(&mut self) {
        // Dropping runs the engine, which may panic again. During a panic, that would abort.
        caught(|| unsafe { ManuallyDrop::drop(&mut self.value) });
    }
}

/// The panic hook has logged what went wrong.
fn caught<T>(work: impl FnOnce() -> T) -> Option<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).ok()
}

struct EnvoyLog;

impl log::Log for EnvoyLog {
    fn enabled(&self, _: &Metadata) -> bool {
        true
    }

    fn log(&self, record: &Record) {
        log(record.level(), &record.args().to_string());
    }

    fn flush(&self) {}
}

/// What Envoy holds for each request.
struct Slot {
    config: *const Config,
    request: Request,
}

/// Runs `work` on that request, and then what the engine has deferred.
unsafe fn on_request(
    stream: Ptr,
    slot: *const Slot,
    is_held: bool,
    work: impl FnOnce(&Request, &Config) -> Option<Finish>,
) -> Flow {
    let (request, config) = unsafe { (&(*slot).request, &*(*slot).config) };
    CURRENT.set(Some((request.id, stream)));
    let finish = caught(|| work(request, config)).flatten().or_else(|| {
        CURRENT.set(Some((request.id, stream)));
        caught(|| request.fail(config, is_held))
    });
    let flow = finish.as_ref().map_or(Flow::Continue, |finish| finish.flow);
    caught(|| finish.map(Finish::run));
    CURRENT.set(None);
    flow
}

/// For the hooks after the first, which most requests have no need of.
unsafe fn on_later_part(
    stream: Ptr,
    slot: *const Slot,
    step: impl FnOnce(&mut ratewall::engine::Stream) -> Flow,
) -> Flow {
    if unsafe { (*slot).request.is_finished() } {
        return Flow::Continue;
    }
    unsafe { on_request(stream, slot, false, |request, _| request.go_on(step)) }
}

/// `stream` is `None` if Envoy has already taken it apart.
fn end(stream: Option<Ptr>, request: &Request) {
    caught(|| {
        if !request.is_finished() {
            CURRENT.set(stream.map(|stream| (request.id, stream)));
            request.end();
        }
    });
    CURRENT.set(None);
    caught(|| REACHABLE.with_borrow_mut(|streams| streams.remove(&request.id)));
}

#[unsafe(export_name = "envoy_dynamic_module_on_program_init")]
extern "C" fn on_program_init() -> *const c_char {
    caught(|| {
        if log::set_logger(&EnvoyLog).is_ok() {
            log::set_max_level(LevelFilter::Info);
            panic::set_hook(Box::new(|panic| log::error!("ratewall: {panic}")));
            log::info!("ratewall {} is starting", env!("CARGO_PKG_VERSION"));
        }
    });
    c"v0.2.0".as_ptr()
}

/// Null refuses the configuration.
#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_config_new")]
unsafe extern "C" fn on_config_new(config: Ptr, name: Bytes, rules: Bytes) -> *mut Config {
    let refuse = |problem| log::error!("ratewall: the configuration is refused: {problem}");
    let load = || unsafe { Config::load(&Loading(config), name.get(), rules.get()) };
    let loaded = caught(|| load().map_err(refuse).ok()).flatten();
    loaded.map_or(null_mut(), |config| Box::into_raw(Box::new(config)))
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_config_destroy")]
unsafe extern "C" fn on_config_destroy(config: *mut Config) {
    caught(|| drop(unsafe { Box::from_raw(config) }));
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_config_scheduled")]
unsafe extern "C" fn on_config_scheduled(in_envoy: Ptr, config: *const Config, _: u64) {
    TICKING.set(Some(in_envoy));
    caught(|| unsafe { (*config).tick() });
    TICKING.set(None);
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_config_http_callout_done")]
unsafe extern "C" fn on_call_response(
    _: Ptr,
    config: *const Config,
    token: u64,
    result: u32,
    pairs: *const [Bytes; 2],
    pair_count: usize,
    chunks: *const Bytes,
    chunk_count: usize,
) {
    // A call to a cluster with no hosts is answered before it returns, and then reported as not sent.
    if TICKING.get().is_some() {
        return;
    }
    caught(|| unsafe {
        let headers = (result == SUCCESS).then(|| copied(items(pairs, pair_count)));
        let body = Vec::from_iter(items(chunks, chunk_count).iter().map(|chunk| chunk.get()));
        (*config).on_call_response(token, headers.as_ref(), &body);
    });
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_new")]
extern "C" fn on_new(config: *const Config, _: Ptr) -> *mut Slot {
    let request = Request::new();
    Box::into_raw(Box::new(Slot { config, request }))
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_request_headers")]
unsafe extern "C" fn on_request_headers(stream: Ptr, slot: *const Slot, is_last: bool) -> u32 {
    const STOP_ALL_ITERATION_AND_WATERMARK: u32 = 4;
    match unsafe {
        on_request(stream, slot, false, |request, config| {
            request.begin(config, is_last)
        })
    } {
        Flow::Hold => STOP_ALL_ITERATION_AND_WATERMARK,
        flow => u32::from(flow == Flow::Pause),
    }
}

/// With this kind of pause, Envoy stops reading when its buffer is full, and shows each chunk once.
#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_request_body")]
unsafe extern "C" fn on_request_body(stream: Ptr, slot: *const Slot, is_last: bool) -> u32 {
    const STOP_ITERATION_AND_WATERMARK: u32 = 2;
    let size = || unsafe { get_body_size(stream, NEW_CHUNK) };
    match unsafe { on_later_part(stream, slot, |it| it.on_request_body(size(), is_last)) } {
        Flow::Continue => 0,
        Flow::Pause | Flow::Hold => STOP_ITERATION_AND_WATERMARK,
    }
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_request_trailers")]
unsafe extern "C" fn on_request_trailers(stream: Ptr, slot: *const Slot) -> u32 {
    let flow = unsafe { on_later_part(stream, slot, |it| it.on_request_body(0, true)) };
    u32::from(flow != Flow::Continue)
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_response_headers")]
unsafe extern "C" fn on_response_headers(stream: Ptr, slot: *const Slot, is_last: bool) -> u32 {
    let flow = unsafe { on_later_part(stream, slot, |it| it.on_response_headers(is_last)) };
    u32::from(flow != Flow::Continue)
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_response_body")]
unsafe extern "C" fn on_response_body(stream: Ptr, slot: *const Slot, is_last: bool) -> u32 {
    unsafe {
        on_response_chunk(
            stream,
            slot,
            || get_body_size(stream, NEW_RESPONSE_CHUNK),
            is_last,
        )
    }
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_response_trailers")]
unsafe extern "C" fn on_response_trailers(stream: Ptr, slot: *const Slot) -> u32 {
    unsafe { on_response_chunk(stream, slot, || 0, true) }
}

unsafe fn on_response_chunk(
    stream: Ptr,
    slot: *const Slot,
    size: impl FnOnce() -> usize,
    is_last: bool,
) -> u32 {
    let read = |it: &mut ratewall::engine::Stream| {
        it.on_response_body(size(), is_last);
        Flow::Continue
    };
    u32::from(unsafe { on_later_part(stream, slot, read) } != Flow::Continue)
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_scheduled")]
unsafe extern "C" fn on_scheduled(stream: Ptr, slot: *const Slot, _: u64) {
    unsafe { on_request(stream, slot, true, |request, _| request.on_wake()) };
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_stream_complete")]
unsafe extern "C" fn on_stream_complete(stream: Ptr, slot: *const Slot) {
    end(Some(stream), unsafe { &(*slot).request });
}

#[unsafe(export_name = "envoy_dynamic_module_on_http_filter_destroy")]
unsafe extern "C" fn on_destroy(slot: *mut Slot) {
    end(None, &unsafe { Box::from_raw(slot) }.request);
}

/// Envoy requires these. They ignore their arguments, and where it reads a result, 0 means to go on.
macro_rules! unused_hooks {
    ($($name:ident)*) => {$(
        #[unsafe(export_name = concat!("envoy_dynamic_module_on_http_filter_", stringify!($name)))]
        extern "C" fn $name() -> u32 {
            0
        }
    )*};
}

unused_hooks! {
    http_callout_done
    http_stream_headers http_stream_data http_stream_trailers http_stream_complete http_stream_reset
    downstream_above_write_buffer_high_watermark downstream_below_write_buffer_low_watermark
}
