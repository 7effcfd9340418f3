//! All of one root's waiting requests: their ticks, and the bound on their memory.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use super::answers::{ANSWERS_TICK, Queues};
use super::exchange::Exchange;
use super::filter::Filter;
use super::wait::{PROBING_TICK, Room, Wait};
use super::{Flow, StreamId};
use crate::Micros;
use crate::features::with_request_bodies;
use crate::store::TICK;

/// A gRPC stream may send nothing more until it has an answer.
const GRPC_WAIT: Micros = 50_000;
/// Past this, the oldest requests that wait for their bodies are refused: a VM that runs out of memory traps.
const MAX_WAITING_BYTES: usize = 64 << 20;

pub(super) struct Waits {
    /// Those that wait for their bodies, from the oldest to the newest. Each is owned by its stream.
    for_bodies: RefCell<Vec<Weak<RefCell<Wait>>>>,
    room: Rc<Room>,
}

impl Waits {
    pub(super) fn new(shows_body_early: Option<bool>) -> Self {
        Self {
            for_bodies: RefCell::default(),
            room: Rc::new(Room {
                shows_body_early: shows_body_early.into(),
                queues: Queues::default(),
            }),
        }
    }

    /// Holds a request whose body no rule reads, until the instance's earlier ones are answered.
    pub(super) fn await_answers(
        &self,
        filter: &Filter,
        stream: StreamId,
        exchange: Exchange,
        instance: u64,
    ) -> Rc<RefCell<Wait>> {
        let wait = Wait::begin(filter, self.room.clone(), stream, exchange, 0);
        wait.borrow_mut().await_answers(filter, instance);
        wait
    }

    pub(super) fn await_body(
        &self,
        filter: &Filter,
        stream: StreamId,
        exchange: Exchange,
    ) -> (Rc<RefCell<Wait>>, Flow) {
        let longest_wait = if exchange.request.is_grpc() {
            GRPC_WAIT.min(filter.acl.body_wait)
        } else {
            filter.acl.body_wait
        };
        let wait = Wait::begin(filter, self.room.clone(), stream, exchange, longest_wait);
        let flow = wait.borrow_mut().await_body(filter);
        self.for_bodies.borrow_mut().push(Rc::downgrade(&wait));
        (wait, flow)
    }

    /// Returns how soon the next tick is needed.
    pub(super) fn tick(&self, filter: &Filter, now: Micros) -> Micros {
        let period = with_request_bodies(|| self.tick_bodies(filter, now)).unwrap_or(TICK);
        if self.room.queues.tick(filter, now) {
            ANSWERS_TICK
        } else {
            period
        }
    }

    fn tick_bodies(&self, filter: &Filter, now: Micros) -> Micros {
        let is_waiting = |wait: &Rc<RefCell<Wait>>| !wait.borrow().is_done();
        let mut waits = self.for_bodies.borrow_mut();
        waits.retain(|wait| wait.upgrade().as_ref().is_some_and(is_waiting));
        let (mut bytes, mut is_probing) = (0, false);
        for wait in waits.iter().rev().filter_map(Weak::upgrade) {
            let wait = &mut *wait.borrow_mut();
            bytes += wait.bytes();
            if bytes > MAX_WAITING_BYTES {
                wait.give_up(filter);
            } else {
                wait.on_tick(filter, now);
            }
            is_probing |= wait.is_probing();
        }
        if is_probing { PROBING_TICK } else { TICK }
    }
}
