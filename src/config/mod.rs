//! JSON as users write it, turned into a web ACL that cannot be invalid.
//!
//! `json` parses the text, `read` fits it to the types in `model`, and `compile` checks what types
//! cannot. Each names a place by its path, and `load` finds that path's line.

mod compile;
mod document;
mod json;
mod model;
pub(crate) mod problem;
mod read;
pub mod search_strings;

use crate::acl::WebAcl;
use crate::address::Tables;
pub use compile::count_ids::count_id;
use document::Document;
pub use json::utf8_text;
pub use problem::Problem;

/// Holds about half a million address ranges.
pub const MAX_BYTES: usize = 16 << 20;

/// What the configuration is loaded into.
#[derive(Clone, Copy, Default)]
pub struct Environment {
    /// The module's address data. `None` if the module is not at hand, and then a rule that needs
    /// such data gets a warning instead of an error.
    pub tables: Option<Tables>,
    /// `None` outside a proxy, where settings that name a variable go unchecked.
    pub variable: Option<Variable>,
}

/// Reads one of the module's environment variables.
pub type Variable = fn(&str) -> Option<String>;

/// The result of [`load`].
pub struct Loaded {
    /// The compiled rules.
    pub acl: WebAcl,
    /// What is valid but probably not meant.
    pub warnings: Vec<Problem>,
}

/// The same bytes always give the same result, as Envoy requires of its workers.
pub fn load(bytes: &[u8], environment: Environment) -> Result<Loaded, Problem> {
    load_noting_missing_secrets(bytes, environment, None)
}

/// With a list for them, a secret that the environment lacks is added to that list and turns its
/// feature off. Without a list it is an error.
pub(crate) fn load_noting_missing_secrets(
    bytes: &[u8],
    environment: Environment,
    missing_secrets: Option<&mut Vec<Problem>>,
) -> Result<Loaded, Problem> {
    let text = json::text(bytes)?;
    let root = json::parse(&text)?;
    let locate = |problem: Problem| problem.located(&text);
    let document = Document::read(&root).map_err(locate)?;
    let (acl, warnings) =
        compile::compile(&document, environment, missing_secrets).map_err(locate)?;
    let warnings = warnings.into_iter().map(locate).collect();
    Ok(Loaded { acl, warnings })
}

/// The JSON Schema of a web ACL, for editors.
#[cfg(feature = "schema")]
pub fn schema() -> serde_json::Value {
    let settings = schemars::generate::SchemaSettings::draft07();
    let schema = settings
        .into_generator()
        .into_root_schema_for::<model::WebAcl>();
    schema.to_value()
}
