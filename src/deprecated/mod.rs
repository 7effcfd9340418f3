//! The paths and names that public items had in earlier releases. New code should not use them.
//!
//! Each module here is re-exported by the module of the same name.

#[cfg(not(target_arch = "wasm32"))]
pub(crate) mod acl {
    #[deprecated(note = "moved to `ratewall::native`")]
    pub use crate::native::{Need, Outline, RateOutline};
}

#[cfg(not(target_arch = "wasm32"))]
pub(crate) mod address {
    #[deprecated(note = "moved to `ratewall::native::table_writer`")]
    pub use crate::native::table_writer as write;
}

#[cfg(not(target_arch = "wasm32"))]
pub(crate) mod config {
    #[deprecated(note = "moved to `ratewall::native`")]
    pub use crate::native::{describe, evasions};
}
