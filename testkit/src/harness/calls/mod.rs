//! The host calls, with the statuses that Envoy gives.

pub(super) mod http;
mod process;

use super::{abi::Function, wasi};

pub(super) const ALL: &[(&str, Function)] = &[
    ("proxy_log", process::log),
    ("proxy_get_log_level", process::get_log_level),
    ("proxy_get_current_time_nanoseconds", process::get_time),
    (
        "proxy_set_tick_period_milliseconds",
        process::set_tick_period,
    ),
    (
        "proxy_set_effective_context",
        process::set_effective_context,
    ),
    ("proxy_get_shared_data", process::get_shared_data),
    ("proxy_set_shared_data", process::set_shared_data),
    ("proxy_register_shared_queue", process::register_queue),
    ("proxy_resolve_shared_queue", process::resolve_queue),
    ("proxy_enqueue_shared_queue", process::enqueue),
    ("proxy_dequeue_shared_queue", process::dequeue),
    ("proxy_define_metric", process::define_metric),
    ("proxy_increment_metric", process::increment_metric),
    ("proxy_record_metric", process::record_metric),
    ("proxy_get_metric", process::get_metric),
    ("proxy_get_buffer_bytes", http::get_buffer),
    ("proxy_set_buffer_bytes", http::set_buffer),
    ("proxy_get_header_map_pairs", http::get_pairs),
    ("proxy_get_header_map_value", http::get_header),
    ("proxy_add_header_map_value", http::add_header),
    ("proxy_replace_header_map_value", http::replace_header),
    ("proxy_remove_header_map_value", http::remove_header),
    ("proxy_get_property", http::get_property),
    ("proxy_set_property", http::set_property),
    ("proxy_call_foreign_function", http::call_foreign_function),
    ("proxy_continue_stream", http::continue_stream),
    ("proxy_send_local_response", http::send_local_response),
    ("proxy_http_call", http::http_call),
    ("random_get", wasi::random_get),
    ("clock_time_get", wasi::clock_time_get),
    ("environ_sizes_get", wasi::environ_sizes_get),
    ("environ_get", wasi::environ_get),
    ("fd_write", wasi::fd_write),
];

/// The position of a call in [`ALL`]. A misspelt name must not make a test pass.
#[track_caller]
pub(super) fn index(name: &str) -> usize {
    let found = ALL.iter().position(|(known, _)| *known == name);
    found.unwrap_or_else(|| panic!("no host call is named {name}"))
}
