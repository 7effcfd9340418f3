//! What the module does differently in Kong's `ngx_wasm_module`. `docs/hosts.md` says what was run.

pub(super) mod metrics;
pub(super) mod random;
pub(super) mod request;

use super::kind::Kind;
use crate::features::{Features, with_tokens};

/// Runs `code` if this is nginx. Only the whole module loads there, so the gate changes nothing but
/// that a small fitted module is spared this code, and the SHA-256 that it shares with tokens.
pub(super) fn only<T>(code: impl FnOnce() -> T) -> Option<T> {
    (Kind::current() == Kind::Nginx).then(|| with_tokens(code))?
}

/// Fails with the reason if no rules can run safely in this nginx.
pub(super) fn check() -> Result<(), String> {
    let is_whole = Features::built_in() == Features::ALL;
    let checked = only(random::check).filter(|_| is_whole);
    checked.unwrap_or(Err(
        "ngx_wasm_module needs the whole ratewall.wasm, not a fitted one".into(),
    ))
}
