//! The fake clock, and what it drives: ticks, queue notifications and callouts.

use std::time::Duration;

use super::{
    Answer, Proxy,
    shared::{Event, Pending, RootAddress},
};
use crate::Response;

impl Proxy {
    /// The wall clock, since 1970.
    pub fn now(&self) -> Duration {
        self.shared().wall_clock
    }

    /// Lets time pass, with every tick at its moment. For hours, [`Proxy::jump`] is much quicker.
    pub fn advance(&self, time: Duration) {
        let end = self.shared().uptime + time;
        while let Some(due) = self.next_due().filter(|due| *due <= end) {
            let wait = due.saturating_sub(self.shared().uptime);
            self.jump(wait);
        }
        let rest = end.saturating_sub(self.shared().uptime);
        self.skip(rest);
    }

    /// Moves the clock at once. Each timer that fell due fires one time, at the end.
    pub fn jump(&self, time: Duration) {
        self.skip(time);
        let now = self.shared().uptime;
        self.idle_threads()
            .for_each(|thread| self.fire_timers(thread, now));
        self.settle();
    }

    /// Moves the clock and fires nothing, as when every thread is too busy for its timers.
    pub fn skip(&self, time: Duration) {
        let mut shared = self.shared();
        shared.uptime += time;
        shared.wall_clock += time;
    }

    /// Sets the wall clock back. Timers are not affected.
    pub fn step_back(&self, time: Duration) {
        self.shared().wall_clock -= time;
    }

    /// Ticks every root now, without moving the clock.
    pub fn tick(&self) {
        self.idle_threads().for_each(|thread| self.tick_on(thread));
    }

    /// Fires one thread's ticks, without moving the clock.
    pub fn tick_on(&self, thread: usize) {
        self.fire_timers(thread, Duration::MAX);
        self.settle();
    }

    fn next_due(&self) -> Option<Duration> {
        let timers = self.idle_threads().filter_map(|thread| {
            self.vm(thread)
                .state()
                .timers
                .values()
                .map(|timer| timer.due)
                .min()
        });
        let shared = self.shared();
        let events = shared
            .pending
            .iter()
            .filter(|pending| self.is_idle(pending.to.thread));
        timers.chain(events.map(|pending| pending.due)).min()
    }

    fn fire_timers(&self, thread: usize, due_by: Duration) {
        let mut vm = self.vm(thread);
        let timers = vm.state().timers.iter();
        let due: Vec<u32> = timers
            .filter(|(_, timer)| timer.due <= due_by)
            .map(|(root, _)| *root)
            .collect();
        for root in due {
            if vm.state().roots.contains_key(&root) {
                vm.call("proxy_on_tick", &[root]);
                vm.carry_out_requests(&self.process.options);
            }
            if let Some(timer) = vm.state().timers.get_mut(&root) {
                timer.due = self.shared().uptime + timer.period;
            }
        }
    }

    /// Delivers the events that are due, except to threads that are inside a callback.
    pub(super) fn settle(&self) {
        while let Some(Pending { to, event, .. }) = self.take_due_event() {
            match event {
                Event::QueueReady(token) => {
                    self.deliver(to, "proxy_on_queue_ready", &[to.root, token], None);
                }
                Event::Callout {
                    token,
                    cluster,
                    request,
                    timeout,
                } => {
                    let (delay, response) = match self.process.options.clusters[&cluster](&request)
                    {
                        Answer::Reply(response) => (Duration::ZERO, Some(response)),
                        Answer::Late(delay, _) if delay > timeout && !timeout.is_zero() => {
                            (timeout, None)
                        }
                        Answer::Late(delay, response) => (delay, Some(response)),
                        Answer::Reset => (Duration::ZERO, None),
                    };
                    let response = response.map(|response| {
                        let status = response.status.to_string();
                        Box::new(response.with_header(":status", status))
                    });
                    self.shared()
                        .post(to, delay, Event::CalloutEnded { token, response });
                }
                Event::CalloutEnded { token, response } => {
                    let (headers, body) = response.as_ref().map_or((0, 0), |response| {
                        (response.headers.0.len(), response.body.len())
                    });
                    let arguments = [to.root, token, headers as u32, body as u32, 0];
                    let response = response.map(|response| *response);
                    self.deliver(to, "proxy_on_http_call_response", &arguments, response);
                }
            }
        }
    }

    fn take_due_event(&self) -> Option<Pending> {
        let mut shared = self.shared();
        let is_busy = |thread: usize| self.process.threads[thread].try_borrow_mut().is_err();
        let is_ready = |event: &Pending| event.due <= shared.uptime && !is_busy(event.to.thread);
        let index = shared.pending.iter().position(is_ready)?;
        shared.pending.remove(index)
    }

    /// An event for a root that is gone is dropped.
    fn deliver(&self, to: RootAddress, name: &str, arguments: &[u32], response: Option<Response>) {
        if !self.is_idle(to.thread) {
            return;
        }
        let mut vm = self.vm(to.thread);
        if vm.state().serial == to.serial && vm.state().roots.contains_key(&to.root) {
            vm.state().callout_response = response;
            vm.call(name, arguments);
            vm.state().callout_response = None;
            vm.carry_out_requests(&self.process.options);
        }
    }
}
