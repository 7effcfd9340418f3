//! The command line. One program for all topics keeps linking cheap.

mod admin;
mod admin_answers;
mod alerts;
mod anti_ddos;
mod convert;
mod explain;
mod first_visit;
mod folder;
mod guide;
mod help;
mod relay;
mod replay;
mod rule_tests;
mod ship;
mod suggest;
mod ways_round;
