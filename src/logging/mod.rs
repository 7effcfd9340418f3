//! `Settings.Logging`, and what is redacted in records and listings.

mod redaction;
mod secret_text;

pub(crate) use redaction::{Names, Redaction};

/// What the filter logs.
pub struct Logging {
    /// The web ACL's ARN, or else its name.
    pub(crate) web_acl_id: String,
    pub(crate) redaction: Redaction,
    /// How many records each rule may write in a second, in each worker.
    pub max_per_second: u32,
    /// The level of the records in the host's log.
    pub level: log::Level,
    /// Whether verdicts go into filter state, for Envoy's access log.
    pub sets_filter_state: bool,
    /// Whether every request's record does.
    pub feeds_access_log: bool,
}
