//! What only the command line and the relay need. None of it is compiled into the module.
//!
//! It is in this crate because it reads the compiled rules and the stored formats, which are private.

mod demand;
mod describe;
mod evasion;
mod explain;
mod first_visit;
mod needs;
mod outline;
pub mod relay;
pub mod spelling;
pub mod table_writer;

pub use demand::{Demand, EXACT_DISTINCT_VALUES};
pub use describe::describe;
pub use evasion::evasions;
pub use explain::{Explanation, explain};
pub use first_visit::first_visit_warning;
pub use needs::Need;
pub use outline::{Outline, RateOutline};
