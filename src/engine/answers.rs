//! Requests that wait for the answers to their instance's earlier ones, under `CountInFlight`.
//!
//! An answer may come on any worker, and workers cannot wake each other. So each worker keeps a
//! queue for each instance, and its ticks evaluate the oldest request of each queue again.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};
use std::rc::Weak;

use super::StreamId;
use super::filter::Filter;
use super::wait::Wait;
use crate::Micros;
use crate::rate::options::LONGEST_WAIT;

/// The period of ticks while any request waits.
pub(super) const ANSWERS_TICK: Micros = 2_000;
/// A queue that does not move is tried less often, down to this. The store's claim to the next
/// place lapses after 50 ms.
const LONGEST_PAUSE: Micros = 20_000;
/// These three bound the work of one tick, however many requests wait.
const QUEUES_IN_TICK: usize = 256;
const TRIES_IN_TICK: usize = 64;
const FAILED_TRIES_IN_TICK: usize = 16;
/// Past this, for all of one root's queues, the newest requests of the longest queues stop waiting.
const MAX_BYTES: usize = 32 << 20;
/// Roughly what Envoy itself holds for a paused request.
const BYTES_IN_ENVOY: usize = 8 << 10;

#[derive(Default)]
pub(super) struct Queues {
    /// By the instance's fingerprint.
    queues: RefCell<BTreeMap<u64, Queue>>,
    bytes: Cell<usize>,
    /// The next tick goes on after this instance.
    last_visited: Cell<u64>,
}

struct Queue {
    /// From the oldest to the newest.
    waiters: VecDeque<Waiter>,
    moved_at: Micros,
    tried_at: Micros,
}

pub(super) struct Waiter {
    /// When it began to wait, and its stream's id, which orders those that began together.
    pub order: (Micros, StreamId),
    pub bytes: usize,
    /// It is owned by its stream, and so goes when the client does.
    pub wait: Weak<RefCell<Wait>>,
}

impl Queues {
    pub(super) fn add(&self, instance: u64, waiter: Waiter) {
        let (since, _) = waiter.order;
        let mut queues = self.queues.borrow_mut();
        let Queue { waiters, .. } = queues.entry(instance).or_insert(Queue {
            waiters: VecDeque::new(),
            moved_at: since,
            tried_at: since,
        });
        self.bytes.update(|sum| sum + waiter.bytes + BYTES_IN_ENVOY);
        let place = waiters.partition_point(|other| other.order < waiter.order);
        waiters.insert(place, waiter);
    }

    /// Returns whether any request still waits.
    pub(super) fn tick(&self, filter: &Filter, now: Micros) -> bool {
        self.shed(filter);
        let (mut tries, mut failed_tries) = (0, 0);
        let count = self.queues.borrow().len();
        for _ in 0..count.min(QUEUES_IN_TICK) {
            if tries >= TRIES_IN_TICK || failed_tries >= FAILED_TRIES_IN_TICK {
                break;
            }
            let Some(instance) = self.next_due(now) else {
                continue;
            };
            let mut has_moved = false;
            while tries < TRIES_IN_TICK
                && let Some(waiter) = self.take(instance, VecDeque::pop_front)
            {
                let Some(wait) = waiter.wait.upgrade() else {
                    continue;
                };
                tries += 1;
                if wait.borrow_mut().try_again(filter, instance) {
                    failed_tries += 1;
                    break;
                }
                has_moved = true;
            }
            self.end_visit(instance, has_moved, now);
        }
        !self.queues.borrow().is_empty()
    }

    /// Goes on to the next queue, and returns its instance if it is time to try that.
    fn next_due(&self, now: Micros) -> Option<u64> {
        let queues = self.queues.borrow();
        let mut later = queues.range((Excluded(self.last_visited.get()), Unbounded));
        let (instance, queue) = later.next().or_else(|| queues.first_key_value())?;
        self.last_visited.set(*instance);
        let pause = (now.abs_diff(queue.moved_at) / 8).min(LONGEST_PAUSE);
        (now.abs_diff(queue.tried_at) >= pause).then_some(*instance)
    }

    fn end_visit(&self, instance: u64, has_moved: bool, now: Micros) {
        let mut queues = self.queues.borrow_mut();
        match queues.get_mut(&instance) {
            Some(queue) if queue.waiters.is_empty() => drop(queues.remove(&instance)),
            Some(queue) if has_moved => (queue.moved_at, queue.tried_at) = (now, now),
            Some(queue) => queue.tried_at = now,
            None => {}
        }
    }

    fn take(
        &self,
        instance: u64,
        end: fn(&mut VecDeque<Waiter>) -> Option<Waiter>,
    ) -> Option<Waiter> {
        let waiter = end(&mut self.queues.borrow_mut().get_mut(&instance)?.waiters)?;
        self.bytes.update(|sum| sum - waiter.bytes - BYTES_IN_ENVOY);
        Some(waiter)
    }

    /// Cuts the longest queues, so that one client's flood does not end the others' waits.
    fn shed(&self, filter: &Filter) {
        let is_over = || self.bytes.get() > MAX_BYTES;
        while is_over() {
            let queues = self.queues.borrow();
            let lengths = queues
                .iter()
                .map(|(key, queue)| (*key, queue.waiters.len()));
            let lengths: Vec<_> = lengths.collect();
            drop(queues);
            let kept = lengths.iter().map(|(_, length)| length / 2).max();
            for (instance, length) in lengths {
                for _ in (kept.unwrap_or(0)..length).take_while(|_| is_over()) {
                    let waiter = self.take(instance, VecDeque::pop_back);
                    if let Some(wait) = waiter.and_then(|waiter| waiter.wait.upgrade()) {
                        let mut wait = wait.borrow_mut();
                        wait.exchange.patience = Patience::Spent;
                        wait.try_again(filter, instance);
                    }
                }
            }
        }
    }
}

/// Whether a request may still wait for answers.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Patience {
    NotWaiting,
    WaitingSince(Micros),
    Spent,
}

impl Patience {
    /// For [`crate::store::Ledger::waits_since`].
    pub(super) fn waits_since(self, now: Micros) -> Option<Micros> {
        match self {
            Self::NotWaiting => Some(now),
            Self::WaitingSince(since) => (now.abs_diff(since) < LONGEST_WAIT).then_some(since),
            Self::Spent => None,
        }
    }
}
