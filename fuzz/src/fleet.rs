//! What passes between a proxy, a relay and Redis, before it is encrypted.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use ratewall::Micros;
use ratewall::fleet::{Call, FleetKey, Reply};
use ratewall::relay::{Item, Lane, Read, Storage, Write};
use ratewall::store::TICK;

use crate::Target;
use crate::host::host;
use crate::proxy::{self, NOW, SECRET, Worker};
use crate::shared_data::{IN_FLEET, work};

/// The first byte chooses one batch, value in Redis or list of instance states, and the rest takes its place.
pub const FLEET: Target = Target {
    name: "fleet",
    run: |input| {
        if let Some((choice, replacement)) = input.split_first() {
            converse(&mut |number, bytes| {
                if number == *choice {
                    *bytes = replacement.into();
                }
            });
        }
    },
    seeds: || {
        let mut seeds = Vec::new();
        converse(&mut |number, bytes| seeds.push([&[number], &bytes[..]].concat()));
        seeds
    },
};

/// A proxy's first three calls. `visit` sees each message that is not empty, with its number.
fn converse(visit: &mut dyn FnMut(u8, &mut Vec<u8>)) {
    let mut count = 0_u8;
    let mut pass = |bytes: &mut Vec<u8>| {
        if !bytes.is_empty() {
            count = count.wrapping_add(1);
            visit(count, bytes);
        }
    };
    let key = FleetKey::new(SECRET).unwrap();
    let mut redis: BTreeMap<usize, Memory> = BTreeMap::new();
    proxy::reset(NOW);
    let worker = Worker::start(&IN_FLEET);
    for (now, requests) in [(NOW, 0), (NOW + TICK, 5), (NOW + 2 * TICK, 1)] {
        let Some(message) = work(&worker, now, requests) else {
            continue;
        };
        let (call, nonce) = Call::open(&key, &message).unwrap();
        let mut reply = Reply::default();
        for (number, mut part) in call.lanes.into_iter().enumerate() {
            let memory = redis.entry(number).or_default();
            memory.now = now;
            memory.values.values_mut().for_each(&mut pass);
            pass(&mut part.batch.updates);
            let (mut lane, calls) = (Lane::new(Lane::LEAST_INSTANCES), [(call.sender, part)]);
            let round = pin!(lane.serve(memory, &calls));
            let Poll::Ready(Ok(mut round)) = round.poll(&mut Context::from_waker(Waker::noop()))
            else {
                panic!("memory is never waited for");
            };
            pass(&mut round.replies[0].notices);
            reply.0[number] = round.replies.pop();
        }
        host().now.set(now + 1000);
        worker.take_relays_answer(&reply.seal(&key, &nonce, &nonce));
    }
    work(&worker, NOW + 3 * TICK, 1);
}

#[derive(Default)]
struct Memory {
    now: Micros,
    values: BTreeMap<Item, Vec<u8>>,
}

impl Storage for Memory {
    type Error = Infallible;

    async fn read(&mut self, items: &[Item], _lock: bool) -> Result<Read, Infallible> {
        let value = |item| self.values.get(item).cloned().unwrap_or_default();
        Ok(Read {
            now: self.now,
            values: items.iter().map(value).collect(),
        })
    }

    async fn commit(&mut self, writes: Vec<Write>) -> Result<(), Infallible> {
        let pairs = writes.into_iter().map(|write| (write.item, write.value));
        self.values.extend(pairs);
        Ok(())
    }
}
