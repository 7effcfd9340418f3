//! Browser interrogation: turns the report from `web/interrogate.js` into the signals in a token.
//!
//! A false signal makes a person solve a CAPTCHA. So each check looks only for a contradiction that
//! ordinary settings, such as "request desktop site" or a second language, cannot produce.

use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::claims::Signals;

/// The longest report that is accepted, in bytes.
pub(super) const MAX_REPORT: usize = 4096;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Report {
    /// The traces of drivers, such as Selenium, that the script found.
    automation: Vec<String>,
    /// The automation extensions that it found.
    extensions: Vec<String>,
    user_agent: String,
    platform: String,
    /// Detected from behaviour: `v8`, `spidermonkey`, `javascriptcore`, or empty.
    engine: String,
    languages: Vec<String>,
    /// Screen, processors, memory, touch and time zone.
    device: String,
}

/// The headers of the request that brought the report.
#[derive(Clone, Copy, Default)]
pub(super) struct Headers<'a> {
    pub(super) user_agent: &'a [u8],
    pub(super) accept_language: &'a [u8],
    pub(super) platform_hint: &'a [u8],
    pub(super) brands_hint: &'a [u8],
}

/// The signals in a report. An unreadable one is not from our script, and is marked as inconsistent.
pub(super) fn signals(report: &[u8], headers: Headers<'_>) -> Signals {
    let report: Report = serde_json::from_slice(report).unwrap_or_default();
    let user_agent = String::from_utf8_lossy(headers.user_agent);
    let brands = String::from_utf8_lossy(headers.brands_hint);
    let platform_hint = String::from_utf8_lossy(headers.platform_hint);
    let accept_language = String::from_utf8_lossy(headers.accept_language);
    let claims = [&*user_agent, &*brands, &*report.user_agent];
    let is_headless = claims.iter().any(|claim| claim.contains("HeadlessChrome"));
    let system = System::named_in(&report.user_agent);
    let contradictions = [
        !same_user_agent(&report.user_agent, &user_agent),
        differ(system, System::named_in(&report.platform)),
        differ(system, System::named_in(&platform_hint)),
        differ(
            engine_of(&report.user_agent),
            Some(&*report.engine).filter(|name| !name.is_empty()),
        ),
        !share_a_language(&report.languages, &accept_language),
    ];
    Signals {
        automated_browser: is_headless || !report.automation.is_empty(),
        automation_extension: !report.extensions.is_empty(),
        inconsistent_browser: contradictions.contains(&true),
        traits: traits(&report),
    }
}

/// True only if both are known.
fn differ<T: PartialEq>(one: Option<T>, other: Option<T>) -> bool {
    one.zip(other).is_some_and(|(one, other)| one != other)
}

/// Compares prefixes, and only in ASCII: apps append their name to one of the two, and the script and
/// the header encode other characters differently.
fn same_user_agent(script: &str, header: &str) -> bool {
    let [script, header] =
        [script, header].map(|text| text.replace(|c: char| !c.is_ascii_graphic(), ""));
    !script.is_empty()
        && !header.is_empty()
        && (script.starts_with(&header) || header.starts_with(&script))
}

/// Operating systems, grouped so that a phone's or tablet's desktop mode stays in the same group.
#[derive(Clone, Copy, PartialEq)]
enum System {
    Windows,
    Apple,
    Unix,
}

impl System {
    fn named_in(text: &str) -> Option<System> {
        let has = |words: &[&str]| words.iter().any(|word| text.contains(word));
        if has(&["Windows", "Win32", "Win64"]) {
            Some(System::Windows)
        } else if has(&["Android", "Linux", "X11", "CrOS", "Chrome OS", "BSD"]) {
            Some(System::Unix)
        } else if has(&["Mac", "iPhone", "iPad", "iPod"]) {
            Some(System::Apple)
        } else {
            None
        }
    }
}

/// On iOS, Chrome and Firefox call themselves `CriOS` and `FxiOS`, and run Safari's engine.
fn engine_of(user_agent: &str) -> Option<&'static str> {
    let engines = [
        ("Firefox/", "spidermonkey"),
        ("Chrome/", "v8"),
        ("Mac OS X", "javascriptcore"),
    ];
    let found = engines.iter().find(|(word, _)| user_agent.contains(word));
    found.map(|(_, engine)| *engine)
}

fn share_a_language(languages: &[String], accept_language: &str) -> bool {
    fn primary(tag: &str) -> &str {
        tag.split(['-', '_', ';']).next().unwrap_or(tag).trim()
    }
    let mut accepted = accept_language.split(',').take(16).map(primary);
    accepted.any(|one| {
        languages
            .iter()
            .take(16)
            .any(|other| primary(other).eq_ignore_ascii_case(one))
    })
}

fn traits(report: &Report) -> u32 {
    let languages = report.languages.join(",");
    let traits = [
        &*report.platform,
        &report.engine,
        &languages,
        &report.device,
    ];
    let hash: [u8; 32] = Sha256::digest(traits.join("\n")).into();
    let [a, b, c, d, ..] = hash;
    u32::from_le_bytes([a, b, c, d])
}
