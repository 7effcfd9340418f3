//! What a module's address data is, how old, and what it lacks.

use std::time::SystemTime;

use ratewall::address::Tables;
use ratewall::address::lists::{CRAWLERS, List};

use super::lists::unix_time;

/// Publishers add addresses every few weeks, and a crawler on one that is not packed is blocked.
const STALE_DAYS: u64 = 30;

/// A line for each kind of data, or nothing if there is none.
pub(crate) fn describe(tables: &Tables) -> String {
    let databases = [
        ("countries", tables.places_built_at()),
        ("autonomous systems", tables.networks_built_at()),
    ];
    let databases = databases
        .into_iter()
        .filter_map(|(name, time)| Some((name, time?)));
    let lines = databases.chain(tables.lists().map(|list| (list.name, list.built_at)));
    let lines = lines.map(|(name, time)| match days_since(time) {
        1 => format!("   {name}: 1 day old\n"),
        days => format!("   {name}: {days} days old\n"),
    });
    match lines.collect::<String>() {
        none if none.is_empty() => none,
        lines => format!("Packed address data:\n{lines}"),
    }
}

/// What in the lists would get the wrong clients blocked.
pub(crate) fn warnings(tables: &Tables) -> Vec<String> {
    let is_stale =
        |list: &List| list.name.starts_with(CRAWLERS) && days_since(list.built_at) > STALE_DAYS;
    let stale: Vec<_> = tables
        .lists()
        .filter(is_stale)
        .map(|list| list.name)
        .collect();
    let mut warnings = Vec::new();
    if !stale.is_empty() {
        warnings.push(format!(
            "warning: over {STALE_DAYS} days old: {}; a crawler on a newer address is blocked, so run `ratewall pack --download` again",
            stale.join(", ")
        ));
    }
    if tables.lists().any(|list| list.has_systems())
        && !tables
            .lists()
            .any(|list| list.name.starts_with("exempt/icloud"))
    {
        warnings.push(
            "warning: iCloud Private Relay lies in hosting companies' networks; pack exempt/icloud-private-relay, or Safari's users may be blocked"
                .into(),
        );
    }
    warnings
}

fn days_since(time: u64) -> u64 {
    unix_time(SystemTime::now()).saturating_sub(time) / 86_400
}
