//! The relay's own summing, over maps in place of Redis, behind a network that fails on demand.

use std::{
    collections::BTreeMap,
    convert::Infallible,
    pin::pin,
    task::{Context, Poll, Waker},
    time::Duration,
};

use ratewall::fleet::{Call, FleetKey, LANES, Reply, SYNC_PATH};
use ratewall::relay::{Item, Lane, Read, Storage, Write};
use ratewall_testkit::{Seen, fleet::KEY, prelude::*};

const ROUND_TRIP: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    None,
    Gone,
    NoRedis,
    /// These six come after the call has been counted.
    LostReply,
    TooSlow,
    Nonsense,
    CutShort,
    OldReply,
    Repeated,
    /// Every other lane is out of reach.
    HalfOfRedis,
}

/// One lane's values, each with its expiry.
pub type Values = BTreeMap<Item, (Vec<u8>, Duration)>;

pub struct Relay {
    pub now: Duration,
    pub fault: Fault,
    /// The numbers of the proxies whose calls do not arrive.
    pub cut_off: Vec<usize>,
    pub updates: u64,
    pub repeats: u64,
    /// All that was ever sent to it.
    pub overheard: Vec<u8>,
    key: FleetKey,
    lanes: Vec<(Lane, Values)>,
    last_reply: Vec<u8>,
    random: Random,
}

impl Default for Relay {
    fn default() -> Self {
        let lane = |_| (Lane::new(1_000_000), Values::new());
        Self {
            now: seconds(1_800_000_000),
            fault: Fault::None,
            cut_off: Vec::new(),
            updates: 0,
            repeats: 0,
            overheard: Vec::new(),
            key: FleetKey::new(KEY).unwrap(),
            lanes: (0..LANES).map(lane).collect(),
            last_reply: Vec::new(),
            random: Random::new(1),
        }
    }
}

impl Relay {
    pub fn answer(&mut self, call: &Seen) -> Answer {
        assert_eq!((&*call.method, &*call.path), ("POST", SYNC_PATH));
        self.overheard.extend(&call.body);
        let mut reply = match self.fault {
            Fault::Gone => return Answer::Reset,
            Fault::NoRedis => return Answer::Reply(Response::new(502, "")),
            _ => match self.serve(&call.body) {
                Some(reply) => reply,
                None => return Answer::Reply(Response::new(401, "")),
            },
        };
        match self.fault {
            Fault::LostReply => return Answer::Reset,
            Fault::TooSlow => return Answer::Late(seconds(3), Response::new(200, reply)),
            Fault::Nonsense => reply.splice(1.., self.random.bytes(200)).for_each(drop),
            Fault::CutShort => reply.truncate(self.random.below(reply.len() as u64) as usize),
            Fault::OldReply => reply.clone_from(&self.last_reply),
            Fault::Repeated => reply = self.serve(&call.body).unwrap(),
            _ => self.last_reply.clone_from(&reply),
        }
        Answer::Late(ROUND_TRIP, Response::new(200, reply))
    }

    pub fn lose_data(&mut self) {
        self.lanes.iter_mut().for_each(|(_, values)| values.clear());
    }

    pub fn snapshot(&self) -> Vec<Values> {
        self.lanes
            .iter()
            .map(|(_, values)| values.clone())
            .collect()
    }

    /// Redis restarts from a snapshot. The relay goes on running, with what it has cached.
    pub fn roll_back(&mut self, snapshot: &[Values]) {
        for ((_, values), earlier) in self.lanes.iter_mut().zip(snapshot) {
            values.clone_from(earlier);
        }
    }

    /// Those that have not expired.
    pub fn stored(&self) -> impl Iterator<Item = &[u8]> {
        let values = self.lanes.iter().flat_map(|(_, values)| values.values());
        let live = values.filter(|(_, expires)| *expires > self.now);
        live.map(|(value, _)| &value[..])
    }

    fn serve(&mut self, message: &[u8]) -> Option<Vec<u8>> {
        let (call, call_nonce) = Call::open(&self.key, message).ok()?;
        let mut reply = Reply::default();
        for (number, part) in call.lanes.into_iter().enumerate() {
            if self.fault == Fault::HalfOfRedis && number % 2 == 0 {
                continue;
            }
            let (lane, values) = &mut self.lanes[number];
            let (mut memory, calls) = (Memory(values, self.now), [(call.sender, part)]);
            let round = pin!(lane.serve(&mut memory, &calls));
            let Poll::Ready(Ok(mut round)) = round.poll(&mut Context::from_waker(Waker::noop()))
            else {
                panic!("memory is never waited for");
            };
            self.updates += round.updates;
            self.repeats += round.repeats;
            reply.0[number] = round.replies.pop();
        }
        let nonce = self.random.bytes(24).try_into().unwrap();
        Some(reply.seal(&self.key, &nonce, &call_nonce))
    }
}

struct Memory<'a>(&'a mut Values, Duration);

impl Storage for Memory<'_> {
    type Error = Infallible;

    async fn read(&mut self, items: &[Item], _lock: bool) -> Result<Read, Infallible> {
        let value = |item| match self.0.get(item) {
            Some((value, expires)) if *expires > self.1 => value.clone(),
            _ => Vec::new(),
        };
        Ok(Read {
            now: self.1.as_micros() as u64,
            values: items.iter().map(value).collect(),
        })
    }

    async fn commit(&mut self, writes: Vec<Write>) -> Result<(), Infallible> {
        for write in writes {
            let expires = self.1 + Duration::from_micros(write.lifetime);
            self.0.insert(write.item, (write.value, expires));
        }
        Ok(())
    }
}
