//! `Settings.Logging` and `DataProtectionConfig`.

use super::settings::within;
use crate::acl::Logging;
use crate::config::document::Document;
use crate::config::model::{LogLevel, ProtectedField};
use crate::config::problem::Problem;
use crate::logging::{Names, Redaction};
use crate::request::Sources;

const MAX_PER_SECOND: u64 = 1_000_000;
const NEVER_SHOWN: [&str; 3] = ["authorization", "cookie", "proxy-authorization"];

#[inline(never)]
pub(super) fn logging(
    document: &Document,
    name: &str,
    sources: &Sources,
) -> Result<Logging, Problem> {
    let (path, settings) = &document.settings;
    let given = settings.logging.as_ref();
    let max_per_second = given.and_then(|given| given.max_per_second).unwrap_or(10);
    let path = path.member("Logging").member("MaxPerSecond");
    within(&path, max_per_second.into(), 0, MAX_PER_SECOND)?;
    Ok(Logging {
        web_acl_id: document.acl.arn.as_deref().unwrap_or(name).into(),
        redaction: redaction(document, sources)?,
        max_per_second,
        level: match given.and_then(|given| given.level) {
            None | Some(LogLevel::Info) => log::Level::Info,
            Some(LogLevel::Warn) => log::Level::Warn,
        },
        feeds_access_log: given.is_some_and(|given| given.access_log == Some(true)),
        sets_filter_state: given.is_some_and(|given| given.filter_state == Some(true)),
    })
}

fn redaction(document: &Document, sources: &Sources) -> Result<Redaction, Problem> {
    let (path, settings) = &document.settings;
    let mut redaction = Redaction::default();
    let given = settings
        .logging
        .as_ref()
        .map_or(&[][..], |given| &given.show);
    for (path, name) in path.member("Logging").items("Show", given) {
        let name = name.trim().to_ascii_lowercase();
        let message = "this header holds credentials, which are never logged; remove it";
        path.ensure(!NEVER_SHOWN.contains(&name.as_str()), message)?;
        redaction.shown.insert(name);
    }
    let geo = &sources.geo_headers;
    let of_client = sources.client_header.as_ref().map(|header| &header.name);
    let optional = [&geo.country, &geo.region, &geo.asn].map(Option::as_ref);
    let of_facts = optional.into_iter().flatten().chain(of_client);
    let of_facts = of_facts.chain([&sources.ja3_header, &sources.ja4_header]);
    redaction.shown.extend(of_facts.cloned());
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
            ProtectedField::SingleCookie => add(&mut redaction.cookies),
        }
    }
    Ok(redaction)
}
