//! The paths and names of version 0.1.0 for what is now in [`crate::fleet`] and [`crate::native::relay`].

use std::rc::Rc;

pub use crate::fleet::{
    CALL_TIMEOUT, Call, Failure, FleetHealth, FleetKey, LANES, LEAST_KEY_BYTES, LaneCall,
    LaneReply, MAX_CALL_BYTES, MAX_REPLY_BYTES, Membership, Nonce, Reply, SYNC_PATH, Unreadable,
};
pub use crate::native::relay::{Item, Lane, Read, Round, Storage, Write};
use crate::store::{Shared, Store};

impl Store {
    /// Like [`Store::join_fleet`], but it does not send the updates that version 0.1.0 left queued.
    #[deprecated(note = "use `Store::join_fleet`")]
    pub fn join(&mut self, fleet: &Membership, with_queue: impl FnOnce(String) -> Rc<dyn Shared>) {
        self.join_with_queues(fleet, |name, _| (with_queue(name), None));
    }
}
