//! Shows what rules would have done to the requests in some access logs.
//!
//! `logs` gives the requests in order, `engine` judges them as the filter would, `summary` keeps
//! what is worth telling in bounded memory, and `report` tells it.

pub mod engine;
pub mod format;
pub mod logs;
pub mod report;
pub mod summary;
