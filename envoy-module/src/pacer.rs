//! The thread that stands in for a timer. It runs none of the engine, and only asks Envoy to call a hook.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle, ThreadId};
use std::time::{Duration, Instant};

use ratewall::Micros;
use ratewall::engine::StreamId;
use ratewall::store::TICK;

use crate::envoy::{ConfigWaker, StreamWaker};
use crate::lock;

/// One configuration's thread. Dropping this stops it.
pub(crate) struct Pacer {
    schedule: Arc<Schedule>,
    thread: Option<JoinHandle<()>>,
}

/// What is due, and when.
#[derive(Default)]
pub(crate) struct Schedule {
    state: Mutex<State>,
    has_changed: Condvar,
}

#[derive(Default)]
struct State {
    is_stopped: bool,
    /// Whether the main thread has yet to run the last tick. Ticks must not pile up while it is busy.
    is_tick_posted: bool,
    alarms: Vec<(ThreadId, Alarm)>,
}

/// Envoy wakes a worker only on behalf of a request, so this has one waker for each that waits.
#[derive(Default)]
struct Alarm {
    wakers: BTreeMap<StreamId, StreamWaker>,
    due: Option<Instant>,
    /// The request through which the worker has been woken. If that ends first, Envoy drops the call.
    posted_to: Option<StreamId>,
}

impl Pacer {
    pub(crate) fn start(main_thread: ConfigWaker) -> io::Result<Self> {
        let schedule = Arc::new(Schedule::default());
        let (builder, own) = (thread::Builder::new(), schedule.clone());
        let thread = builder.name("ratewall".into());
        let thread = Some(thread.spawn(move || own.run(&main_thread))?);
        Ok(Self { schedule, thread })
    }

    pub(crate) fn schedule(&self) -> &Arc<Schedule> {
        &self.schedule
    }
}

impl Drop for Pacer {
    fn drop(&mut self) {
        lock(&self.schedule.state).is_stopped = true;
        self.schedule.has_changed.notify_one();
        // Envoy holds the configuration while it posts a tick, so the pacer can be its last owner.
        let is_other = |thread: &JoinHandle<()>| thread.thread().id() != thread::current().id();
        if let Some(thread) = self.thread.take().filter(is_other) {
            let _ = thread.join();
        }
    }
}

impl Schedule {
    fn run(&self, main_thread: &ConfigWaker) {
        let (mut state, mut tick_due) = (lock(&self.state), Instant::now());
        while !state.is_stopped {
            let now = Instant::now();
            if now >= tick_due {
                tick_due = now + Duration::from_micros(TICK);
                if !std::mem::replace(&mut state.is_tick_posted, true) {
                    drop(state);
                    main_thread.wake();
                    state = lock(&self.state);
                }
                continue;
            }
            let alarms = state.alarms.iter_mut();
            let next = alarms.filter_map(|(_, alarm)| alarm.ring_if_due(now));
            let pause = next.fold(tick_due, Instant::min) - now;
            let waited = self.has_changed.wait_timeout(state, pause);
            (state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// Call it when the main thread runs a tick.
    pub(crate) fn on_tick(&self) {
        lock(&self.state).is_tick_posted = false;
    }

    /// Has this thread woken within `period`, through that request if need be.
    pub(crate) fn add(&self, stream: StreamId, period: Micros) {
        self.edit(|alarm| {
            if !alarm.wakers.contains_key(&stream) {
                alarm
                    .wakers
                    .extend(StreamWaker::new().map(|it| (stream, it)));
            }
            let due = Instant::now() + Duration::from_micros(period);
            alarm.due = Some(alarm.due.map_or(due, |earlier| earlier.min(due)));
        });
    }

    /// Call it on the request's thread when it no longer waits, and before Envoy destroys it.
    pub(crate) fn remove(&self, stream: StreamId) {
        self.edit(|alarm| {
            alarm.wakers.remove(&stream);
            alarm.posted_to.take_if(|id| *id == stream);
        });
    }

    /// Call it when this thread has been woken.
    pub(crate) fn on_wake(&self, period: Micros) {
        self.edit(|alarm| {
            alarm.posted_to = None;
            alarm.due = Some(Instant::now() + Duration::from_micros(period));
        });
    }

    /// Changes the current thread's alarm. The pacer is disturbed only if it could otherwise be late.
    fn edit(&self, change: impl FnOnce(&mut Alarm)) {
        let (alarms, thread) = (&mut lock(&self.state).alarms, thread::current().id());
        if !alarms.iter().any(|(id, _)| *id == thread) {
            alarms.push((thread, Alarm::default()));
        }
        if let Some((_, alarm)) = alarms.iter_mut().find(|(id, _)| *id == thread) {
            let before = (alarm.due, alarm.posted_to);
            change(alarm);
            if before != (alarm.due, alarm.posted_to) {
                self.has_changed.notify_one();
            }
        }
    }
}

impl Alarm {
    /// Returns when to look at it again.
    fn ring_if_due(&mut self, now: Instant) -> Option<Instant> {
        let due = self.due.filter(|_| self.posted_to.is_none())?;
        if now < due {
            return Some(due);
        }
        match self.wakers.first_key_value() {
            Some((stream, waker)) => {
                self.posted_to = Some(*stream);
                waker.wake();
            }
            None => self.due = None,
        }
        None
    }
}
