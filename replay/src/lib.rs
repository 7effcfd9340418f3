//! Shows what rules would have done to the requests in some access logs.
//!
//! `logs` gives the requests in order, `replayer` sends them through the filter's engine, `summary` keeps
//! the results in bounded memory, and `report` prints them.

#![warn(unreachable_pub)]

pub mod format;
pub mod logs;
pub mod replayer;
pub mod report;
pub mod summary;
