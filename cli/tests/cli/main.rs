//! The command line. One program for all topics keeps linking cheap.

mod admin;
mod convert;
mod explain;
mod folder;
mod help;
mod relay;
mod replay;
mod ship;
mod ways_round;
