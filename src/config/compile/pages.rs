//! The settings of the filter's own routes and pages: `BasePath`, `BlockPage`, and the pages' text.

use crate::config::document::Document;
use crate::config::model::OrFlag;
use crate::config::problem::{Path, Problem};
use crate::page::{BlockPage, Site};
use crate::terminal::quoted;
use crate::token::{PageSettings, PagesSettings, Proof};

const DEFAULT_BASE_PATH: &str = "/.ratewall";
const MAX_BASE_PATH_BYTES: usize = 200;
const MAX_TEXT_BYTES: usize = 2000;

/// `Settings.BasePath`, without a final slash.
///
/// Requests are matched against it byte for byte, so it must be a path that no browser or proxy
/// would encode or normalise on the way.
#[inline(never)]
pub(super) fn base_path(document: &Document) -> Result<String, Problem> {
    let (path, settings) = &document.settings;
    let Some(given) = &settings.base_path else {
        return Ok(DEFAULT_BASE_PATH.into());
    };
    let base_path = given.strip_suffix('/').unwrap_or(given);
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte);
    let mut segments = base_path.split('/').skip(1);
    let cause = if !given.starts_with('/') {
        "must be a path that starts with a slash, with no scheme or host".into()
    } else if base_path.is_empty() {
        "would make the filter answer every request itself".into()
    } else if base_path.len() > MAX_BASE_PATH_BYTES {
        format!("is longer than the limit of {MAX_BASE_PATH_BYTES} bytes")
    } else if !base_path.bytes().all(is_allowed) {
        "may contain only ASCII letters, digits, slashes and the characters - . _ ~".into()
    } else if segments.any(|segment| matches!(segment, "" | "." | "..")) {
        "has an empty, . or .. segment, which browsers and proxies remove".to_owned()
    } else {
        return Ok(base_path.into());
    };
    path.member("BasePath").fail(format!(
        "{} {cause}; use a path that the site does not, such as \"/shop/.ratewall\"",
        quoted(given)
    ))
}

/// `None` if `Settings.BlockPage` is `false`.
pub(super) fn block_page(document: &Document) -> Result<Option<BlockPage>, Problem> {
    let (site, given) = (site(document)?, &document.settings.1.block_page);
    let is_wanted = !matches!(given, Some(OrFlag::Flag(false)));
    Ok(is_wanted.then(|| BlockPage::new(&site, given.is_some())))
}

/// Everything that shows in the challenge and CAPTCHA pages.
pub(super) fn token_pages(document: &Document) -> Result<PagesSettings, Problem> {
    let (path, settings) = &document.settings;
    let challenge = settings.challenge.as_ref().map(|challenge| GivenPage {
        status: challenge.response_code,
        title: challenge.title.as_deref(),
        text: challenge.text.as_deref(),
    });
    let captcha = settings.captcha.as_ref().map(|captcha| GivenPage {
        status: captcha.response_code,
        title: captcha.title.as_deref(),
        text: captcha.text.as_deref(),
    });
    let audio = settings.captcha.as_ref().and_then(|captcha| captcha.audio);
    Ok(PagesSettings {
        base_path: base_path(document)?,
        site: site(document)?,
        challenge: page(&path.member("Challenge"), Proof::Challenge, challenge)?,
        captcha: page(&path.member("Captcha"), Proof::Captcha, captcha)?,
        offer_sound: audio.unwrap_or(true),
    })
}

fn site(document: &Document) -> Result<Site, Problem> {
    let (path, settings) = &document.settings;
    let Some(OrFlag::Object(given)) = &settings.block_page else {
        return Ok(Site::default());
    };
    let path = path.member("BlockPage");
    Ok(Site {
        name: text(&path.member("SiteName"), given.site_name.as_deref())?,
        contact: text(&path.member("Contact"), given.contact.as_deref())?,
    })
}

/// The members that `Settings.Challenge` and `Settings.Captcha` have in common.
#[derive(Default)]
struct GivenPage<'a> {
    status: Option<u16>,
    title: Option<&'a str>,
    text: Option<&'a str>,
}

fn page(path: &Path, proof: Proof, given: Option<GivenPage>) -> Result<PageSettings, Problem> {
    let (given, default) = (given.unwrap_or_default(), PageSettings::default_for(proof));
    if let Some(status) = given.status {
        let message = format_args!(
            "expected 200, 202 or a status from 400 to 599, with which browsers show a page, not {status}"
        );
        path.member("ResponseCode")
            .ensure(matches!(status, 200 | 202 | 400..=599), message)?;
    }
    Ok(PageSettings {
        status: given.status,
        title: text(&path.member("Title"), given.title)?.unwrap_or(default.title),
        text: text(&path.member("Text"), given.text)?.unwrap_or(default.text),
    })
}

/// An optional piece of text for a page, trimmed.
fn text(path: &Path, given: Option<&str>) -> Result<Option<String>, Problem> {
    let Some(text) = given.map(str::trim) else {
        return Ok(None);
    };
    let message = format_args!("expected text of 1 to {MAX_TEXT_BYTES} bytes");
    path.ensure((1..=MAX_TEXT_BYTES).contains(&text.len()), message)?;
    Ok(Some(text.into()))
}
