//! `Settings.Logging` and `DataProtectionConfig`.

use super::settings::within;
use crate::acl::Logging;
use crate::config::document::Document;
use crate::config::model::{LogLevel, ProtectedField};
use crate::config::problem::Problem;
use crate::logging::{Names, Redaction};

const MAX_PER_SECOND: u64 = 1_000_000;

#[inline(never)]
pub(super) fn logging(document: &Document, name: &str) -> Result<Logging, Problem> {
    let (path, settings) = &document.settings;
    let given = settings.logging.as_ref();
    let max_per_second = given.and_then(|given| given.max_per_second).unwrap_or(10);
    let path = path.member("Logging").member("MaxPerSecond");
    within(&path, max_per_second.into(), 0, MAX_PER_SECOND)?;
    Ok(Logging {
        web_acl_id: document.acl.arn.as_deref().unwrap_or(name).into(),
        redaction: redaction(document),
        max_per_second,
        level: match given.and_then(|given| given.level) {
            None | Some(LogLevel::Info) => log::Level::Info,
            Some(LogLevel::Warn) => log::Level::Warn,
        },
        sets_filter_state: given.is_some_and(|given| given.filter_state == Some(true)),
    })
}

fn redaction(document: &Document) -> Redaction {
    let mut redaction = Redaction::default();
    let configs = document.acl.data_protection_config.iter();
    for protection in configs.flat_map(|config| &config.data_protections) {
        let keys = &protection.field.field_keys;
        let add = |names: &mut Names| {
            names.all |= keys.is_empty();
            let keys = keys.iter().map(|key| key.trim().to_ascii_lowercase());
            names.listed.extend(keys);
        };
        match protection.field.field_type {
            ProtectedField::SingleHeader => add(&mut redaction.headers),
            ProtectedField::SingleQueryArgument => add(&mut redaction.arguments),
            ProtectedField::QueryString => redaction.query = true,
            ProtectedField::Body => redaction.body = true,
            // No cookie is ever logged.
            ProtectedField::SingleCookie => {}
        }
    }
    redaction
}
