//! A request in flight, from the client's side.

use std::{mem, thread};

use super::{Options, Proxy, exchange::Exchange, vm::Vm};
use crate::{Headers, Request, Response, Seen, millis, seconds};

/// An open request. Dropping it is the client going away.
pub struct Stream {
    proxy: Proxy,
    worker: usize,
    serial: u64,
    id: u32,
}

impl Stream {
    pub(super) fn open(proxy: &Proxy, worker: usize, request: &Request, end: bool) -> Self {
        assert!(worker < proxy.workers(), "there is no worker {worker}");
        let port = 1024 + (proxy.shared().serial() % 60_000) as u16;
        let mut vm = proxy.vm(worker);
        let exchange = Exchange::new(vm.current_root(proxy.plugin), request, port);
        let id = vm.state().new_context();
        vm.state().exchanges.insert(id, exchange);
        let serial = vm.state().serial;
        drop(vm);
        let stream = Self {
            proxy: proxy.clone(),
            worker,
            serial,
            id,
        };
        stream.step(|vm, options| vm.receive_headers(id, end, options));
        stream
    }

    /// A part of the body, with more to come.
    pub fn chunk(&self, chunk: impl AsRef<[u8]>) {
        self.step(|vm, options| vm.receive_data(self.id, chunk.as_ref(), false, options));
    }

    /// The last part of the body, which may be empty.
    pub fn last_chunk(&self, chunk: impl AsRef<[u8]>) {
        self.step(|vm, options| vm.receive_data(self.id, chunk.as_ref(), true, options));
    }

    /// Ends the request with these trailers.
    pub fn trailers(&self, trailers: &Headers) {
        self.step(|vm, _| vm.receive_trailers(self.id, trailers));
    }

    /// What the origin has got so far.
    pub fn forwarded(&self) -> Option<Seen> {
        self.read(|exchange| exchange.forwarded.clone())
    }

    /// The bytes of body that the host is holding back.
    pub fn buffered(&self) -> usize {
        self.read(|exchange| exchange.buffer.len())
    }

    /// Whether the response has come.
    pub fn is_answered(&self) -> bool {
        self.read(|exchange| exchange.answered)
    }

    /// Waits for the response, with the clock running. Panics if the request hangs.
    pub fn finish(self) -> Response {
        self.wait_while(|exchange| !exchange.answered);
        self.read(|exchange| Response {
            forwarded: exchange.forwarded.take(),
            properties: mem::take(&mut exchange.properties),
            ..exchange.response.clone().unwrap()
        })
    }

    pub(super) fn send_rest(&self, request: &Request) {
        let limit = self.proxy.process.options.buffer_limit;
        let has_trailers = !request.trailers.0.is_empty();
        // Envoy's HTTP/1.1 codec reports the end of a body apart from its last bytes.
        let last_chunk_ends = !has_trailers && request.protocol != "HTTP/1.1";
        for (index, chunk) in request.chunks.iter().enumerate() {
            // Envoy stops reading from a client whose paused request has filled the buffer.
            self.wait_while(|held| !held.answered && held.buffer.len() > limit);
            if index + 1 < request.chunks.len() || !last_chunk_ends {
                self.chunk(chunk);
            } else {
                self.last_chunk(chunk);
            }
        }
        if has_trailers {
            self.trailers(&request.trailers);
        } else if !last_chunk_ends && !request.chunks.is_empty() {
            self.last_chunk([]);
        }
    }

    fn wait_while(&self, is_held: impl Fn(&mut Exchange) -> bool) {
        let deadline = self.proxy.now() + seconds(60);
        while self.read(&is_held) {
            assert!(
                self.proxy.now() < deadline,
                "the request hangs:\n{}",
                self.proxy.log()
            );
            self.proxy.advance(millis(10));
        }
    }

    fn read<T>(&self, read: impl FnOnce(&mut Exchange) -> T) -> T {
        read(self.proxy.vm(self.worker).exchange(self.id))
    }

    fn step(&self, step: impl FnOnce(&mut Vm, &Options)) {
        let options = &self.proxy.process.options;
        let mut vm = self.proxy.vm(self.worker);
        step(&mut vm, options);
        vm.carry_out_requests(options);
        drop(vm);
        self.proxy.settle();
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if thread::panicking() || !self.proxy.is_idle(self.worker) {
            return;
        }
        self.step(|vm, _| {
            if vm.state().serial == self.serial {
                for callback in ["proxy_on_done", "proxy_on_log", "proxy_on_delete"] {
                    vm.call(callback, &[self.id]);
                }
                vm.state().exchanges.remove(&self.id);
                vm.delete_retired_roots();
            }
        });
    }
}
