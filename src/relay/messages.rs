//! The relay's half of the protocol: reading a call, and writing a reply.

use crate::Micros;
use crate::fleet::protocol::{CALL_PURPOSE, VERSION, without_version};
use crate::fleet::{Call, FleetKey, Nonce, Reply, Unreadable};
use crate::store::Policy;
use crate::store::location::Location;
use crate::store::record::Record;
use crate::wire;

impl Call {
    /// Decrypts and decodes a call. Returns it with its nonce, which [`Reply::seal`] needs.
    pub fn open(key: &FleetKey, message: &[u8]) -> Result<(Self, Nonce), Unreadable> {
        let mut sealed = without_version(message)?;
        let text = key.open(CALL_PURPOSE, sealed).ok_or(Unreadable::Key)?;
        let call = Self::decode(&mut text.as_slice());
        call.zip(wire::take_array(&mut sealed))
            .ok_or(Unreadable::Malformed)
    }
}

impl Reply {
    /// Encodes and encrypts the reply under a new `nonce`, as the answer to the call with the nonce `call`.
    pub fn seal(&self, key: &FleetKey, nonce: &Nonce, call: &Nonce) -> Vec<u8> {
        let mut text = Vec::new();
        for lane in &self.0 {
            text.push(lane.is_some().into());
            if let Some(lane) = lane {
                wire::put(&mut text, lane.now);
                lane.cursor.encode(&mut text);
                text.push(lane.is_counted.into());
                wire::put_bytes(&mut text, &lane.notices);
            }
        }
        [vec![VERSION], key.seal(nonce, call, &text)].concat()
    }
}

/// The part of an instance state that is the same for every proxy. `fleet::instance_state` reads it.
pub(super) fn state_body(policy: &Policy, location: Location, record: &Record) -> Vec<u8> {
    let mut out = Vec::new();
    policy.encode(&mut out);
    location.encode(&mut out);
    out.extend(record.encode());
    out
}

/// Appends an instance state to a reply.
pub(super) fn put_state(out: &mut Vec<u8>, reset_through: Option<Micros>, body: &[u8]) {
    wire::put(out, reset_through.unwrap_or(0));
    wire::put_bytes(out, body);
}
