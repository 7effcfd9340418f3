//! The warning that rules by address cannot work, because requests arrive without an address.

use std::cell::{Cell, RefCell};

use crate::store::{Shared, Store, Unavailable};

/// Holds the id of the last configuration that gave the warning.
const WARNED_KEY: &str = "ratewall/1/no-address-warning";

/// Gives the warning once for a configuration, however many workers meet such requests.
#[derive(Default)]
pub(super) struct NoAddressWarning {
    is_given: Cell<bool>,
}

impl NoAddressWarning {
    #[cold]
    pub(super) fn give_once(&self, store: &RefCell<Store>, configuration_id: u64) {
        if !self.is_given.replace(true)
            && is_first_worker(store.borrow().shared(), configuration_id) != Ok(false)
        {
            log::warn!(
                "ratewall: a request has no client address, as on a Unix socket or an internal \
                 listener, so rules by address do not apply to it. Have the proxy in front send \
                 the address in a header, and name that header in Settings.ClientIP. This is \
                 logged once; the metric ratewall.missing_key counts what rate rules skip"
            );
        }
    }
}

fn is_first_worker(shared: &dyn Shared, configuration_id: u64) -> Result<bool, Unavailable> {
    let id = configuration_id.to_le_bytes();
    let entry = shared.get(WARNED_KEY)?;
    Ok(entry.value != id && shared.swap(WARNED_KEY, &id, entry.version)?)
}
