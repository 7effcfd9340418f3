//! The root context: one for each configuration, in each worker and on the main thread.

use std::rc::Rc;

use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::ContextType;

use siphasher::sip::SipHasher13;

use super::abi::{self, Buffer};
use super::body::Waits;
use super::filter::Filter;
use super::stream::{Stream, Unconfigured};
use crate::address::{Tables, packed};
use crate::config::{self, Environment, Loaded, Variable};
use crate::store::TICK;

#[derive(Default)]
pub(super) struct Root {
    filter: Option<Rc<Filter>>,
    waits: Rc<Waits>,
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
                self.filter = Some(Rc::new(filter));
                super::passes::declare_filter_state();
                abi::set_tick_period(TICK);
                true
            }
            Err(problem) => {
                log::error!("ratewall: the configuration is refused: {problem}");
                false
            }
        }
    }

    fn on_tick(&mut self) {
        if let (Some(filter), Ok(now)) = (&self.filter, abi::now()) {
            filter.tick(now);
            super::relay::call(filter, now);
            // Last, since it leaves the host in some stream's context.
            self.waits.tick(filter, now);
        }
    }

    fn get_type(&self) -> Option<ContextType> {
        Some(ContextType::HttpContext)
    }

    /// The SDK panics on `None`.
    fn create_http_context(&self, id: u32) -> Option<Box<dyn HttpContext>> {
        Some(match &self.filter {
            Some(filter) => Box::new(Stream::new(id, filter.clone(), self.waits.clone())),
            None => Box::new(Unconfigured),
        })
    }
}

/// The module does not export `on_done`, which Envoy would also call for every request.
impl Drop for Root {
    fn drop(&mut self) {
        // Envoy's timer outlives its root.
        abi::set_tick_period(0);
        if let (Some(filter), Ok(now)) = (&self.filter, abi::now()) {
            filter.leave(now);
        }
    }
}
