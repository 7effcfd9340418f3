//! The two messages between a proxy and a relay: a call, and its reply.
//!
//! Each is a version byte and a text that is encrypted with the fleet key. A reply can be decrypted
//! only as the answer to its own call.

use super::LANES;
use super::key::{FleetKey, Nonce};
use crate::Micros;
use crate::wire;

/// The relay's path to which proxies post their calls.
pub const SYNC_PATH: &str = "/v1/sync";
/// A relay refuses a larger call.
pub const MAX_CALL_BYTES: usize = 1 << 20;
/// A proxy ignores a larger reply.
pub const MAX_REPLY_BYTES: usize = 8 << 20;

pub(crate) const VERSION: u8 = 1;
pub(crate) const CALL_PURPOSE: &[u8] = b"call";

/// Why a message was not read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    /// It is of another version of the protocol.
    Version,
    /// It was encrypted with another key, or is no message at all.
    Key,
    /// It could be decrypted, but not decoded.
    Malformed,
}

/// What a proxy sends to a relay, ten times a second.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Call {
    /// Identifies the caller. It is drawn at random before the first call.
    pub sender: u64,
    /// One part for each lane.
    pub lanes: [LaneCall; LANES],
}

/// One lane's part of a call.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LaneCall {
    /// The cursor of the lane's last reply.
    pub cursor: Cursor,
    /// The times of the lane's last reply.
    pub clock: Clock,
    /// The updates to count.
    pub batch: Batch,
}

/// Updates for one lane. A batch is sent again, unchanged, until a reply says that it has been counted.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Batch {
    /// Rises with each batch of one sender in one lane.
    pub number: u64,
    /// When the batch was made, by the proxy's clock.
    pub formed_at: Micros,
    /// The encoded updates. Empty if there is no batch.
    pub updates: Vec<u8>,
}

/// How far a proxy has read a lane's change log.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cursor {
    /// Changes when Redis has lost some of the lane. It is 0 before the first entry.
    pub epoch: u64,
    /// The serial of the last entry that was read.
    pub read: u64,
    /// The value of `read` when the proxy last reached the end of the log.
    pub settled: u64,
}

/// One reading of Redis's clock, made between two readings of the proxy's. So neither clock has to
/// be right: a time on one gives an earliest and a latest time on the other.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Clock {
    /// Redis's time.
    pub fleet: Micros,
    /// The proxy's time when it sent the call.
    pub sent: Micros,
    /// The proxy's time when it received the reply.
    pub received: Micros,
}

/// A relay's answer, with one part for each lane. A lane that Redis did not serve in time has `None`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reply(pub [Option<LaneReply>; LANES]);

/// One lane's part of a reply.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LaneReply {
    /// The time by Redis's clock, which all times in the instance states are by too.
    pub now: Micros,
    /// The cursor for the next call.
    pub cursor: Cursor,
    /// Whether the proxy is done with the batch.
    pub is_counted: bool,
    /// The encoded states of the instances that the proxy must know about.
    pub notices: Vec<u8>,
}

impl Clock {
    /// The earliest that a time of the proxy can be by Redis's clock.
    pub fn earliest_in_fleet(self, time: Micros) -> Micros {
        moved(time, self.received, self.fleet)
    }

    /// The latest that a time of the proxy can be by Redis's clock.
    pub fn latest_in_fleet(self, time: Micros) -> Micros {
        moved(time, self.sent, self.fleet)
    }

    /// The earliest that a time of Redis can be by the proxy's clock.
    pub fn earliest_here(self, time: Micros) -> Micros {
        moved(time, self.fleet, self.sent)
    }

    /// The latest that a time of Redis can be by the proxy's clock.
    pub fn latest_here(self, time: Micros) -> Micros {
        moved(time, self.fleet, self.received)
    }
}

fn moved(time: Micros, from: Micros, to: Micros) -> Micros {
    time.saturating_add(to).saturating_sub(from)
}

impl Call {
    /// Encodes and encrypts the call.
    pub fn seal(&self, key: &FleetKey, nonce: &Nonce) -> Vec<u8> {
        let mut text = Vec::new();
        self.encode(&mut text);
        [vec![VERSION], key.seal(nonce, CALL_PURPOSE, &text)].concat()
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.sender.to_le_bytes());
        for LaneCall {
            cursor,
            clock,
            batch,
        } in &self.lanes
        {
            cursor.encode(out);
            for number in [clock.fleet, clock.sent, clock.received] {
                wire::put(out, number);
            }
            wire::put(out, batch.number);
            wire::put(out, batch.formed_at);
            wire::put_bytes(out, &batch.updates);
        }
    }

    pub(crate) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let mut call = Self {
            sender: wire::take_hash(bytes)?,
            ..Self::default()
        };
        for lane in &mut call.lanes {
            *lane = LaneCall {
                cursor: Cursor::decode(bytes)?,
                clock: Clock {
                    fleet: wire::take(bytes)?,
                    sent: wire::take(bytes)?,
                    received: wire::take(bytes)?,
                },
                batch: Batch {
                    number: wire::take(bytes)?,
                    formed_at: wire::take(bytes)?,
                    updates: wire::take_bytes(bytes)?.into(),
                },
            };
        }
        Some(call)
    }
}

impl Reply {
    /// Decrypts and decodes the reply to the call with the nonce `call`.
    pub fn open(key: &FleetKey, call: &Nonce, message: &[u8]) -> Result<Self, Unreadable> {
        let text = key.open(call, without_version(message)?);
        Self::decode(&mut text.ok_or(Unreadable::Key)?.as_slice()).ok_or(Unreadable::Malformed)
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let mut reply = Self::default();
        for lane in &mut reply.0 {
            if *bytes.split_off_first()? != 0 {
                *lane = Some(LaneReply {
                    now: wire::take(bytes)?,
                    cursor: Cursor::decode(bytes)?,
                    is_counted: *bytes.split_off_first()? != 0,
                    notices: wire::take_bytes(bytes)?.into(),
                });
            }
        }
        Some(reply)
    }
}

impl Cursor {
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        for number in [self.epoch, self.read, self.settled] {
            wire::put(out, number);
        }
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self {
            epoch: wire::take(bytes)?,
            read: wire::take(bytes)?,
            settled: wire::take(bytes)?,
        })
    }
}

pub(crate) fn without_version(message: &[u8]) -> Result<&[u8], Unreadable> {
    message.strip_prefix(&[VERSION]).ok_or(Unreadable::Version)
}
