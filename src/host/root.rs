//! The root context: one for each configuration, in each worker and on the main thread.

use std::rc::Rc;

use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::ContextType;

use siphasher::sip::SipHasher13;

use super::abi::{self, Buffer};
use super::body::Waits;
use super::filter::Filter;
use super::kind::Host;
use super::listings::LISTING_TICK;
use super::stream::{Stream, Unconfigured};
use crate::Micros;
use crate::address::{Tables, packed};
use crate::config::{self, Environment, Loaded, Variable};
use crate::features::{Features, with_admin, with_fleet, with_responses};
use crate::store::TICK;

#[derive(Default)]
pub(super) struct Root {
    filter: Option<Rc<Filter>>,
    waits: Rc<Waits>,
    /// Whether dropping this root leaves the current context's timer running.
    keeps_timer: bool,
    /// When the periodic work last ran, if ticks have been faster than that needs since then.
    hurried_since: Option<Micros>,
}

impl Root {
    /// `None` if the configuration was refused.
    pub(super) fn stream(&self, id: u32) -> Option<Stream> {
        Some(Stream::new(id, self.filter.clone()?, self.waits.clone()))
    }

    pub(super) fn keep_timer(&mut self) {
        self.keeps_timer = true;
    }
}

/// Loads the plugin's configuration, and logs what an operator must know about it.
fn load(size: usize) -> Result<Filter, String> {
    let tables = Some(Tables::parse(packed::packed())?);
    // One byte past the limit is enough for it to be refused.
    let bytes = abi::buffer(Buffer::Configuration, size.min(config::MAX_BYTES + 1))
        .map_err(|_| "the host did not provide it")?;
    let variable: Option<Variable> = Some(|name| std::env::var(name).ok());
    let environment = Environment { tables, variable };
    let mut missing_secrets = Vec::new();
    let Loaded { acl, warnings } =
        config::load_noting_missing_secrets(&bytes, environment, Some(&mut missing_secrets))
            .map_err(|problem| problem.to_string())?;
    Host::current().check(acl.features())?;
    for warning in warnings {
        log::warn!("ratewall: {warning}");
    }
    for missing in &missing_secrets {
        log::error!("ratewall: {missing}");
    }
    let configuration_id = SipHasher13::new().hash(&bytes);
    Ok(Filter::new(acl, configuration_id, missing_secrets.len()))
}

impl Context for Root {}

impl RootContext for Root {
    /// Must write nothing shared: Envoy first runs this in a throwaway VM, whose writes are real.
    fn on_configure(&mut self, size: usize) -> bool {
        match load(size) {
            Ok(filter) => {
                if filter.features.contains(Features::REDIRECTS) {
                    super::passes::declare_filter_state();
                }
                self.filter = Some(Rc::new(filter));
                true
            }
            Err(problem) => {
                log::error!("ratewall: the configuration is refused: {problem}");
                false
            }
        }
    }

    fn on_tick(&mut self) {
        let (Some(filter), Ok(now)) = (&self.filter, abi::now()) else {
            return;
        };
        if filter.awaits_state() {
            return;
        }
        let hurried_since = self.hurried_since.filter(|last| now.abs_diff(*last) < TICK);
        if hurried_since.is_none() {
            filter.tick(now);
            with_fleet(|| super::relay::call(filter, now));
        }
        // These come last, since they leave the host in some stream's context.
        let is_listing = with_admin(|| filter.listings.tick(filter)) == Some(true);
        let period = with_responses(|| self.waits.tick(filter, now)).unwrap_or(TICK);
        let period = if is_listing { LISTING_TICK } else { period };
        filter.timer.set(period);
        self.hurried_since = (period < TICK).then(|| hurried_since.unwrap_or(now));
    }

    fn get_type(&self) -> Option<ContextType> {
        Some(ContextType::HttpContext)
    }

    /// The SDK panics on `None`.
    fn create_http_context(&self, id: u32) -> Option<Box<dyn HttpContext>> {
        Some(match self.stream(id) {
            Some(stream) => Box::new(stream),
            None => Box::new(Unconfigured),
        })
    }
}

/// This does not use `on_done`, which a fitted module does not export.
impl Drop for Root {
    fn drop(&mut self) {
        // Envoy's timer outlives its root. nginx traps on this call while it shuts down.
        if self.filter.is_some() && !self.keeps_timer && Host::current().has_full_ticks() {
            abi::set_tick_period(0);
        }
        if let (Some(filter), Ok(now)) = (&self.filter, abi::now()) {
            filter.leave(now);
        }
    }
}
