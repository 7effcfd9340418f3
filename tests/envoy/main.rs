//! The built module in real Envoy. One program for all topics keeps linking cheap.

mod bodies;
mod bots;
mod configuration;
mod demo;
mod failures;
mod fingerprints;
mod gateway;
mod hostile_requests;
mod limits;
mod logins;
mod native;
mod on_call;
mod operating;
mod streams;
mod targeted;
mod token;
mod ways_round;
