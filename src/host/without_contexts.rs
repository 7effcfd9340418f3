//! The callbacks of a module that was fitted without [`crate::features::Features::CONTEXTS`].
//!
//! The host then announces neither a root nor a stream, which saves two calls into the VM for each
//! request. Nothing tells which root a request belongs to, so the newest configuration serves all.
//! Only `ratewall run` makes such a module, and it configures one plugin.

use std::cell::RefCell;

use proxy_wasm::traits::RootContext;
use proxy_wasm::types::Action;

use super::abi;
use super::contexts::Plugin;

thread_local! {
    /// The newest root, and its context id.
    static ROOT: RefCell<Option<(u32, Plugin)>> = const { RefCell::new(None) };
}

pub(super) fn on_configure(context: u32, size: usize) -> bool {
    let mut root = Plugin::default();
    if !root.on_configure(size) {
        return false;
    }
    if let Some((old_context, mut old)) = ROOT.replace(Some((context, root))) {
        // Dropping a root stops the current context's ticks, which must not be the new root's.
        if old_context == context || abi::enter(old_context).is_err() {
            old.keeps_timer = true;
        }
    }
    true
}

pub(super) fn on_tick(context: u32) {
    ROOT.with_borrow_mut(|root| match root {
        Some((newest, root)) if *newest == context => root.on_tick(),
        _ => abi::set_tick_period(0),
    });
}

pub(super) fn on_request_headers(context: u32, end_of_stream: bool) -> Action {
    ROOT.with_borrow(|root| {
        let stream = root.as_ref().and_then(|(_, root)| root.request(context));
        stream.map_or(Action::Continue, |mut stream| {
            proxy_wasm::traits::HttpContext::on_http_request_headers(&mut stream, 0, end_of_stream)
        })
    })
}
