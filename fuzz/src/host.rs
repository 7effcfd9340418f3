//! A proxy in memory, for the engine to run in. It panics at whatever would be unsafe to send or log.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::rc::Rc;

use ratewall::Micros;
use ratewall::acl::Reply;
use ratewall::engine::{Host, MetricKind, StreamId};
use ratewall::request::{Fetch, Headers};
use ratewall::store::{Entry, InMemory, Shared, Unavailable};

/// The engine keeps its host for ever, so each thread has one, which is emptied between inputs.
pub fn host() -> &'static FakeHost {
    thread_local!(static HOST: &'static FakeHost = Box::leak(Box::default()));
    HOST.with(|host| *host)
}

#[derive(Default)]
pub struct FakeHost {
    pub now: Cell<Micros>,
    pub data: RefCell<SharedData>,
    pub exchange: RefCell<Exchange>,
    /// The body of the latest call to the relay.
    pub relay_call: RefCell<Option<Vec<u8>>>,
}

/// The current request, and what the engine has done with it.
#[derive(Default)]
pub struct Exchange {
    pub headers: Headers,
    pub body: Vec<u8>,
    pub reply: Option<Reply>,
    pub passes: Option<Vec<u8>>,
}

/// Where a value is in the shared data.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Key(String),
    Queue(String),
}

#[derive(Default)]
pub struct SharedData {
    entries: InMemory,
    queues: BTreeMap<String, VecDeque<Vec<u8>>>,
    /// The last value that the engine wrote to each place.
    pub written: BTreeMap<Place, Vec<u8>>,
}

impl SharedData {
    /// Adds a message to a queue, or sets a key that has no value yet.
    pub fn put(&mut self, place: &Place, value: &[u8]) {
        match place {
            Place::Key(key) => assert!(self.entries.swap(key, value, None).unwrap()),
            Place::Queue(name) => self
                .queues
                .entry(name.clone())
                .or_default()
                .push_back(value.into()),
        }
    }
}

/// The host's shared data, with the queue of this name.
struct WithQueue(String);

impl Shared for WithQueue {
    fn get(&self, key: &str) -> Result<Entry, Unavailable> {
        host().data.borrow().entries.get(key)
    }

    fn swap(&self, key: &str, value: &[u8], version: Option<u32>) -> Result<bool, Unavailable> {
        let mut data = host().data.borrow_mut();
        data.written.insert(Place::Key(key.into()), value.into());
        data.entries.swap(key, value, version)
    }

    fn enqueue(&self, message: &[u8]) -> Result<(), Unavailable> {
        let (mut data, place) = (host().data.borrow_mut(), Place::Queue(self.0.clone()));
        data.put(&place, message);
        data.written.insert(place, message.into());
        Ok(())
    }

    fn dequeue(&self) -> Result<Option<Vec<u8>>, Unavailable> {
        let mut data = host().data.borrow_mut();
        Ok(data.queues.get_mut(&self.0).and_then(VecDeque::pop_front))
    }

    fn fill_random(&self, buffer: &mut [u8]) -> Result<(), Unavailable> {
        host().data.borrow().entries.fill_random(buffer)
    }
}

fn assert_fits_in_a_header(value: &[u8]) {
    let is_safe = !value.iter().any(|byte| b"\r\n\0".contains(byte));
    assert!(is_safe, "{}", value.escape_ascii());
}

impl Fetch for FakeHost {
    fn headers(&self) -> Headers {
        Headers::from_bytes(self.exchange.borrow().headers.as_bytes().into())
    }

    fn peer(&self) -> Option<SocketAddr> {
        Some(([192, 0, 2, 1], 4711).into())
    }
}

impl Host for FakeHost {
    fn now(&self) -> Result<Micros, Unavailable> {
        Ok(self.now.get())
    }

    /// The engine logs only the records of requests this way.
    fn log(&self, _: log::Level, record: &str) {
        assert!(!record.contains(char::is_control), "{record:?}");
        serde_json::from_str::<serde_json::Value>(record).unwrap();
    }

    fn shared(&self, queue: String) -> Rc<dyn Shared> {
        Rc::new(WithQueue(queue))
    }

    fn set_tick_period(&self, _: Micros) {}

    fn call(&self, _: &str, _: &Headers, body: &[u8], _: Micros) -> Result<u64, Unavailable> {
        self.relay_call.replace(Some(body.into()));
        Ok(0)
    }

    fn take_failures(&self) -> u64 {
        0
    }

    fn take_fetch_failure(&self) -> bool {
        false
    }

    fn enter(&self, _: StreamId) -> Result<(), Unavailable> {
        Ok(())
    }

    fn resume_request(&self) {}

    fn reply(&self, reply: Reply, _: &str) -> Result<(), Unavailable> {
        for (_, value) in &reply.headers {
            assert_fits_in_a_header(value.as_bytes());
        }
        let earlier = self.exchange.borrow_mut().reply.replace(reply);
        assert!(earlier.is_none(), "a request was answered twice");
        Ok(())
    }

    fn request_chunk(&self, most: usize) -> Result<Vec<u8>, Unavailable> {
        let body = &self.exchange.borrow().body;
        Ok(body[..most.min(body.len())].into())
    }

    fn request_size(&self) -> Option<u64> {
        None
    }

    fn protocol(&self) -> Option<Vec<u8>> {
        Some(b"HTTP/1.1".into())
    }

    fn set_request_header(&self, _: &str, value: Option<&[u8]>) {
        assert_fits_in_a_header(value.unwrap_or_default());
    }

    fn response_headers(&self) -> Result<Headers, Unavailable> {
        Ok(Headers::new(&[(":status", "200")]))
    }

    fn response_chunk(&self, _: usize) -> Result<Vec<u8>, Unavailable> {
        Ok(self.exchange.borrow().body.clone())
    }

    fn add_response_header(&self, _: &str, value: &[u8]) {
        assert_fits_in_a_header(value);
    }

    fn response_details(&self) -> Option<Vec<u8>> {
        Some(b"via_upstream".into())
    }

    fn set_filter_state(&self, _: &str, _: &[u8]) {}

    fn passes(&self) -> Option<Vec<u8>> {
        self.exchange.borrow().passes.clone()
    }

    fn set_passes(&self, state: Vec<u8>) {
        self.exchange.borrow_mut().passes = Some(state);
    }

    fn add_to_metric(&self, _: MetricKind, _: &str, _: i64) -> Result<(), Unavailable> {
        Ok(())
    }

    fn set_gauge(&self, _: &str, _: u64) -> Result<(), Unavailable> {
        Ok(())
    }

    fn gauge(&self, _: &str) -> Result<u64, Unavailable> {
        Ok(0)
    }
}
