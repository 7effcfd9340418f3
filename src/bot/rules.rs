//! The rules of the common level, as AWS names and orders them.

use super::version::Version;

/// One rule of the group.
pub(crate) struct Definition<'a> {
    /// As overrides and logs spell it.
    pub name: &'static str,
    /// The label that it adds beside its own name, without the group's prefix.
    pub label: Option<&'static str>,
    /// When it matches, in words that follow "If".
    pub condition: &'a str,
}

const fn rule(
    name: &'static str,
    label: &'static str,
    condition: &'static str,
) -> Definition<'static> {
    Definition {
        name,
        label: Some(label),
        condition,
    }
}

/// The common level's rules in the latest version, in the order in which they run. All of them block.
#[rustfmt::skip]
pub(crate) static COMMON: [Definition; 19] = [
    rule("CategoryAdvertising", "bot:category:advertising", "it is an advertising bot, and not verified"),
    rule("CategoryArchiver", "bot:category:archiver", "it is an archiver, and not verified"),
    rule("CategoryContentFetcher", "bot:category:content_fetcher", "it is a content fetcher, and not verified"),
    rule("CategoryEmailClient", "bot:category:email_client", "it is an email link checker, and not verified"),
    rule("CategoryHttpLibrary", "bot:category:http_library", "it is an HTTP library, and not verified"),
    rule("CategoryLinkChecker", "bot:category:link_checker", "it is a link checker, and not verified"),
    rule("CategoryMiscellaneous", "bot:category:miscellaneous", "it is a bot of no other category, and not verified"),
    rule("CategoryMonitoring", "bot:category:monitoring", "it is a monitor, and not verified"),
    rule("CategoryPagePreview", "bot:category:page_preview", "it makes previews of links, and is not verified"),
    rule("CategoryScrapingFramework", "bot:category:scraping_framework", "it is a scraping framework, and not verified"),
    rule("CategorySearchEngine", "bot:category:search_engine", "it is a search engine, and not verified"),
    rule("CategorySecurity", "bot:category:security", "it is a security scanner, and not verified"),
    rule("CategorySeo", "bot:category:seo", "it is an SEO tool, and not verified"),
    rule("CategorySocialMedia", "bot:category:social_media", "it is a social media bot, and not verified"),
    rule("CategoryWebhooks", "bot:category:webhooks", "it delivers webhooks, and is not verified"),
    rule("CategoryAI", "bot:category:ai", "it is an AI bot, verified or not"),
    rule("SignalAutomatedBrowser", "signal:automated_browser", "it is an automated browser"),
    rule("SignalKnownBotDataCenter", "signal:known_bot_data_center", "it comes from a data centre"),
    rule("SignalNonBrowserUserAgent", "signal:non_browser_user_agent", "its user agent is not a browser's"),
];

/// The index in [`COMMON`] of `CategoryHttpLibrary`.
pub(crate) const HTTP_LIBRARY: usize = 4;
/// The index of `CategoryMiscellaneous`.
pub(crate) const MISCELLANEOUS: usize = 6;
/// The index of `CategorySearchEngine`.
pub(crate) const SEARCH_ENGINE: usize = 10;
/// The indexes of `CategoryPagePreview` and `CategoryWebhooks`, which older versions lack.
pub(crate) const NEWER_CATEGORIES: [usize; 2] = [8, 14];
/// The index of `CategoryAI`, the last category.
pub(crate) const AI: usize = 15;
/// The index of `SignalAutomatedBrowser`.
pub(crate) const AUTOMATED_BROWSER: usize = 16;
/// The index of `SignalKnownBotDataCenter`.
pub(crate) const KNOWN_BOT_DATA_CENTER: usize = 17;
/// The index of `SignalNonBrowserUserAgent`.
pub(crate) const NON_BROWSER_USER_AGENT: usize = 18;

/// The index of the rule for a category, as labels spell it.
pub(crate) fn category_named(name: &str) -> Option<usize> {
    categories().position(|category| category == name)
}

/// The category of the rule with this index.
pub(crate) fn category_name(index: usize) -> Option<&'static str> {
    COMMON.get(index)?.label?.strip_prefix("bot:category:")
}

/// Every category, in the order of their rules.
pub(crate) fn categories() -> impl Iterator<Item = &'static str> {
    (0..=AI).filter_map(category_name)
}

/// The rules that a version has, in order.
pub(crate) fn running(version: Version) -> impl Iterator<Item = &'static Definition<'static>> {
    let rules = COMMON.iter().enumerate();
    rules.filter_map(move |(index, rule)| (!lacking(version).contains(&index)).then_some(rule))
}

/// Where the rule with this index in [`COMMON`] is among those that are [`running`].
pub(crate) fn position(index: usize, version: Version) -> usize {
    index
        - lacking(version)
            .iter()
            .filter(|lacked| **lacked < index)
            .count()
}

fn lacking(version: Version) -> &'static [usize] {
    if version < Version::NEWER_CATEGORIES {
        &NEWER_CATEGORIES
    } else {
        &[]
    }
}
