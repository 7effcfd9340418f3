//! Converts rules in any dialect to the JSON that the filter loads, which is called native JSON here.
//!
//! [`read`] turns paths into [`Source`]s, and [`convert`] turns those into a [`Conversion`]. Each file's dialect is
//! detected from its content. Nothing is fetched and nothing is run. Every result has passed the filter's own loader.
//!
//! ```
//! use ratewall_convert::{Options, Source, convert};
//!
//! let rule = "
//! Name: everyone
//! Priority: 0
//! Action: {Block: {}}
//! Statement: {RateBasedStatement: {Limit: 100, AggregateKeyType: IP}}";
//! let conversion = convert(&[Source::new("rule.yaml", rule)], &Options::default())?;
//! assert!(conversion.text.contains(r#""Limit": 100"#));
//! # anyhow::Ok(())
//! ```

#![warn(unreachable_pub)]

mod aws;
pub mod classic_file;
mod cloudformation;
mod conversion;
mod curiefense;
mod document;
mod folder;
mod native;
mod options;
mod origins;
mod parse;
pub mod print;
mod report;
mod serverless;
mod short_form;
mod source;
mod stack;
mod terraform;
mod unread;
mod unresolved;
mod validate;
pub mod value;

pub use conversion::{Conversion, convert, is_native};
pub use folder::files;
pub use options::{Options, key_and_value};
pub use short_form::rule_tests;
pub use short_form::{Lines, seconds};
pub use source::{Source, read};
pub use validate::{describe, place, warnings};
