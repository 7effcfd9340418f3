//! `libratewall.so`: the engine as an Envoy dynamic module. `docs/hosts.md` is its manual.
//!
//! Compiled rules cannot be shared between threads, so each of Envoy's workers has a copy, behind
//! a lock of its own. Envoy gives a module no timer. A thread of ours therefore asks Envoy's main
//! thread to tick all copies, and wakes a worker for as long as one of its requests waits.

#![warn(unreachable_pub)]
#![deny(
    unsafe_code,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::unreachable,
    clippy::indexing_slicing,
    clippy::string_slice
)]

mod config;
#[expect(unsafe_code)]
mod envoy;
mod host;
mod metrics;
mod options;
mod pacer;
mod request;
mod shared;
mod worker;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// For data that is whole between any two statements, so that a panic cannot have spoilt it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
