//! Shows what rules would have done to the requests in some access logs.
//!
//! `logs` gives the requests in order, `engine` evaluates them as the filter would, `summary` keeps
//! the results in bounded memory, and `report` prints them.

#![warn(unreachable_pub)]

pub mod engine;
pub mod format;
pub mod logs;
pub mod report;
pub mod summary;
