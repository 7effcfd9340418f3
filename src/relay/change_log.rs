//! A lane's change log: the latest state of each instance that every proxy must know about.
//!
//! Each entry has a serial number, and a proxy reads on from the last that it saw. A new proxy reads
//! from zero, and so gets every ban in force. An instance's entry replaces its earlier one. Entries
//! are spread over segments, each one key in Redis, so that a change rewrites few of them.

use std::collections::{BTreeMap, BTreeSet};

use super::head::Head;
use super::messages::put_state;
use super::total::Reset;
use super::{Item, Write, trim};
use crate::fleet::Cursor;
use crate::store::shard::{Retention, Shard};
use crate::wire;
use crate::{Micros, SECOND};

const SEGMENTS: u64 = 64;
const ENTRIES_PER_SEGMENT: usize = 256;
/// An expired head looks like a loss of data, which makes every proxy search its table.
const LEAST_HEAD_LIFE: Micros = 3600 * SECOND;
/// For one lane in one reply. It bounds how long a reply keeps a worker from its requests.
const PAGE_BYTES: usize = 8 << 10;

/// A copy of the change log in Redis. Every round checks it against the head.
#[derive(Default)]
pub(super) struct ChangeLog {
    head: Head,
    segments: BTreeMap<u8, Shard>,
    changed: BTreeSet<u8>,
}

impl ChangeLog {
    /// Takes in the head, and returns the segments that must be read and given to [`ChangeLog::load`].
    pub(super) fn refresh(&mut self, head: &[u8]) -> Vec<Item> {
        let head = Head::decode(head).unwrap_or_default();
        let old = std::mem::replace(&mut self.head, head);
        let new = &self.head;
        self.segments.retain(|segment, _| {
            old.epoch == new.epoch && old.serials.get(segment) == new.serials.get(segment)
        });
        let is_missing = |segment: &u8| !self.segments.contains_key(segment);
        let missing = new.serials.keys().copied().filter(is_missing);
        missing.map(Item::Board).collect()
    }

    pub(super) fn load(&mut self, item: Item, bytes: Vec<u8>) {
        if let Item::Board(segment) = item {
            self.segments.insert(segment, Shard::open(bytes).0);
        }
    }

    /// Serials follow the clock, so that they still rise after Redis has lost its latest writes.
    pub(super) fn next_serial(&self, now: Micros) -> u64 {
        now.max(self.head.latest().saturating_add(1))
    }

    /// Adds an instance's state, in place of its earlier one.
    pub(super) fn publish(
        &mut self,
        fingerprint: u64,
        retention: Retention,
        reset: Reset,
        body: &[u8],
        now: Micros,
    ) {
        let serial = self.next_serial(now);
        let number = ((fingerprint >> 4) % SEGMENTS) as u8;
        let mut entry = Vec::new();
        wire::put(&mut entry, serial);
        reset.encode(&mut entry);
        entry.extend(body);
        let empty = || Shard::open(Vec::new()).0;
        let segment = self.segments.entry(number).or_insert_with(empty);
        segment.drop_expired(now);
        segment.put(fingerprint, retention, &entry);
        trim(segment, ENTRIES_PER_SEGMENT, fingerprint);
        self.head.add(number, serial);
        self.changed.insert(number);
        if self.head.epoch == 0 {
            self.head.epoch = now;
        }
    }

    pub(super) fn take_writes(&mut self, now: Micros) -> Vec<Write> {
        let changed = std::mem::take(&mut self.changed).into_iter();
        let write = |number| {
            let segment = self.segments.get(&number)?;
            Some(Write::shard(Item::Board(number), segment, now))
        };
        let mut writes: Vec<Write> = changed.filter_map(write).collect();
        if let Some(longest) = writes.iter().map(|write| write.lifetime).max() {
            let expires = now.saturating_add(longest.max(LEAST_HEAD_LIFE));
            self.head.expires = self.head.expires.max(expires);
            writes.push(Write {
                item: Item::Head,
                value: self.head.encode(),
                lifetime: self.head.expires - now,
            });
        }
        writes
    }

    /// Whether the proxy with this cursor has read entries that Redis has lost in a roll-back.
    pub(super) fn is_rolled_back_for(&self, cursor: Cursor) -> bool {
        cursor.epoch == self.head.epoch && self.head.never_had(cursor.read)
    }

    /// The cursor to use for a proxy. One from another epoch starts again from zero.
    pub(super) fn checked(&self, cursor: Cursor) -> Cursor {
        let epoch = self.head.epoch;
        let highest = if cursor.epoch == epoch {
            self.head.latest()
        } else {
            0
        };
        Cursor {
            epoch,
            read: cursor.read.min(highest),
            settled: cursor.settled.min(highest),
        }
    }

    /// Appends the next page of instance states, and returns the cursor after it.
    pub(super) fn read(&self, cursor: Cursor, now: Micros, out: &mut Vec<u8>) -> Cursor {
        let (cursor, latest) = (self.checked(cursor), self.head.latest());
        let serials = self.head.serials.iter();
        let live = serials
            .filter(|(_, serial)| **serial > cursor.read)
            .filter_map(|(number, _)| self.segments.get(number))
            .flat_map(Shard::records)
            .filter(|stored| Micros::from(stored.retention.expires) * SECOND > now);
        let mut unread: Vec<_> = live
            .filter_map(|stored| {
                let mut bytes = stored.bytes;
                let serial = wire::take(&mut bytes).filter(|serial| *serial > cursor.read)?;
                Some((serial, Reset::decode(&mut bytes)?, bytes))
            })
            .collect();
        unread.sort_unstable_by_key(|(serial, ..)| *serial);
        let end = out.len() + PAGE_BYTES;
        for (serial, reset, body) in unread {
            put_state(out, reset.if_unread(cursor.settled, now), body);
            if out.len() >= end {
                // A segment that was read after the head can be ahead of it.
                let read = serial.min(latest);
                return Cursor { read, ..cursor };
            }
        }
        Cursor {
            read: latest,
            settled: latest,
            ..cursor
        }
    }
}
