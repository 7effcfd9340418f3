//! Looks into compiled rules for the command line: describes them, explains a verdict, and finds ways round them.
//!
//! It is not compiled into the module. It is in this crate because the compiled rules are private.

mod demand;
mod describe;
mod evasion;
mod explain;
mod first_visit;
mod needs;
mod outline;
pub mod spelling;

pub use demand::{Demand, EXACT_DISTINCT_VALUES};
pub use describe::{describe, duration};
pub use evasion::evasions;
pub use explain::{Explanation, explain};
pub use first_visit::first_visit_warning;
pub use needs::Need;
pub use outline::{Outline, RateOutline};
