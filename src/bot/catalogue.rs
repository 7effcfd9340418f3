//! The bots that have names: those of `data/catalogue.tsv`, and the user's own.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::net::IpAddr;

use ipnet::IpNet;

use super::patterns::{Pattern, Patterns};
use super::rules::{self, AI, HTTP_LIBRARY, MISCELLANEOUS, SEARCH_ENGINE};
use super::user_agent::{Shape, UserAgent};
use super::version::Version;
use super::{PREFIX, Verification, documented};
use crate::address::Tables;
use crate::address::lists::{CRAWLERS, List};
use crate::address::set::AddressSet;

const CATALOGUE: &str = include_str!("data/catalogue.tsv");
const NEWER_CATEGORIES: &str = include_str!("data/newer-categories.tsv");

/// A bot that has a name.
pub(crate) struct Bot {
    /// As in its label `bot:name:NAME`.
    pub name: Cow<'static, str>,
    /// The index of its category's rule in [`rules::COMMON`]: before [`Version::NEWER_CATEGORIES`],
    /// and from then on.
    categories: [usize; 2],
    /// Who operates it, as in its label `bot:organization:NAME`.
    pub organization: Option<Cow<'static, str>>,
    /// Its status when it comes from its own addresses or signs the request.
    pub verified_as: Verification,
    /// The addresses that the configuration gives for it.
    pub addresses: Option<Box<AddressSet>>,
    /// The names of the lists that its operator publishes, with commas between them.
    published: Option<&'static str>,
    /// Most bots never visit, so their labels and address lists are built on first use.
    labels: [OnceCell<Box<[String]>>; 2],
    lists: OnceCell<Box<[List<'static>]>>,
    documented: OnceCell<Box<[IpNet]>>,
}

impl Bot {
    fn new(name: Cow<'static, str>) -> Bot {
        Bot {
            name,
            categories: [MISCELLANEOUS; 2],
            organization: None,
            verified_as: Verification::Verified,
            addresses: None,
            published: None,
            labels: Default::default(),
            lists: OnceCell::new(),
            documented: OnceCell::new(),
        }
    }

    /// Parses a line of the data file into a bot and its `|`-separated patterns.
    fn parse(line: &'static str) -> Option<(Bot, &'static str)> {
        let mut columns = line.split('\t');
        let mut bot = Bot::new(columns.next()?.into());
        bot.set_category(rules::category_named(columns.next()?)?);
        bot.organization = columns
            .next()
            .filter(|column| *column != "-")
            .map(Cow::from);
        bot.published = columns.next().filter(|column| *column != "-");
        if let Some((kind, lists)) = bot.published.and_then(|column| column.split_once('=')) {
            bot.published = Some(lists);
            bot.verified_as = match kind {
                "user_triggered" => Verification::UserTriggered,
                "developer_platform" => Verification::DeveloperPlatform,
                _ => return None,
            };
        }
        Some((bot, columns.next()?))
    }

    /// The index of its category's rule in [`rules::COMMON`].
    pub(crate) fn category(&self, version: Version) -> usize {
        *of_version(&self.categories, version)
    }

    /// Sets its category. A version that lacks this category keeps the one that the bot had.
    pub(crate) fn set_category(&mut self, category: usize) {
        let [older, newer] = &mut self.categories;
        *newer = category;
        if !rules::NEWER_CATEGORIES.contains(&category) {
            *older = category;
        }
    }

    /// The labels for its name, category and organisation.
    pub(crate) fn labels(&self, version: Version) -> &[String] {
        of_version(&self.labels, version).get_or_init(|| {
            let category = rules::COMMON.get(self.category(version));
            let category = category.and_then(|rule| rule.label);
            let labels = [
                Some(format!("{PREFIX}bot:name:{}", self.name)),
                category.map(|label| format!("{PREFIX}{label}")),
                (self.organization.as_ref()).map(|name| format!("{PREFIX}bot:organization:{name}")),
            ];
            labels.into_iter().flatten().collect()
        })
    }

    /// Checks the address of a client that claims to be this bot. `client` is called only if there
    /// are addresses to compare it with.
    pub(crate) fn verification(
        &self,
        tables: &Tables,
        client: impl FnOnce() -> Option<IpAddr>,
    ) -> Verification {
        if self.is_unchecked(tables) {
            let blocks = self.documented_blocks();
            let is_own = |ip: IpAddr| blocks.iter().any(|block| block.contains(&ip));
            return if !blocks.is_empty() && client().is_some_and(is_own) {
                self.verified_as
            } else {
                Verification::Unchecked
            };
        }
        let is_own = |ip| {
            self.addresses
                .as_ref()
                .is_some_and(|addresses| addresses.contains(ip))
                || self.lists(tables).iter().any(|list| list.contains(ip))
        };
        if client().is_some_and(is_own) {
            self.verified_as
        } else {
            Verification::Unverified
        }
    }

    /// Whether a claim to be this bot, which [`Bot::verification`] has judged so, deserves no allowance: it has
    /// failed a check, or it names one of the crawlers that impostors like best.
    pub(crate) fn is_doubtful(&self, found: Verification) -> bool {
        match found {
            Verification::Unverified => {
                self.addresses.is_some() || self.lists.get().is_some_and(|lists| !lists.is_empty())
            }
            Verification::Unchecked => {
                self.category(Version::DEFAULT) == SEARCH_ENGINE
                    || !self.documented_blocks().is_empty()
            }
            _ => false,
        }
    }

    fn documented_blocks(&self) -> &[IpNet] {
        let lists = self.published.unwrap_or_default();
        (self.documented).get_or_init(|| documented::blocks(lists).collect())
    }

    /// Whether its operator publishes addresses that are neither packed nor configured.
    fn is_unchecked(&self, tables: &Tables) -> bool {
        self.published.is_some() && self.addresses.is_none() && self.lists(tables).is_empty()
    }

    fn lists(&self, tables: &Tables) -> &[List<'static>] {
        (self.lists).get_or_init(|| tables.lists().filter(|list| self.owns(list)).collect())
    }

    /// Whether a packed list holds this bot's addresses: the catalogue says so, or the list has the
    /// bot's name.
    fn owns(&self, list: &List) -> bool {
        let Some(name) = list.name.strip_prefix(CRAWLERS) else {
            return false;
        };
        let undash = |byte| if byte == b'-' { b'_' } else { byte };
        self.published
            .is_some_and(|all| all.split(',').any(|list| list == name))
            || name.bytes().map(undash).eq(self.name.bytes().map(undash))
    }
}

/// Of the values for before [`Version::NEWER_CATEGORIES`] and from then on, the one for `version`.
pub(super) fn of_version<T>(pair: &[T; 2], version: Version) -> &T {
    let [older, newer] = pair;
    if version < Version::NEWER_CATEGORIES {
        older
    } else {
        newer
    }
}

/// The bot that a pattern of the data file names.
#[derive(Clone, Copy)]
struct Entry {
    bot: usize,
    /// The pattern also occurs in some browsers' user agents, so it is ignored in those.
    is_weak: bool,
    /// The first version in which the pattern counts.
    since: Option<Version>,
}

/// All named bots, with an index of the built-in ones' patterns.
pub(crate) struct Catalogue {
    /// The built-in bots, then those of the configuration.
    pub bots: Vec<Bot>,
    patterns: Patterns<Entry>,
}

impl Catalogue {
    /// Parses the built-in data file.
    pub(crate) fn new() -> Catalogue {
        let mut catalogue = Catalogue {
            bots: Vec::new(),
            patterns: Patterns::new(),
        };
        for (bot, written) in rows(CATALOGUE).filter_map(Bot::parse) {
            catalogue.add_built_in(bot, written, None);
        }
        for (bot, written) in rows(NEWER_CATEGORIES).filter_map(Bot::parse) {
            match catalogue
                .bots
                .iter_mut()
                .find(|known| known.name == bot.name)
            {
                Some(known) => known.set_category(bot.category(Version::NEWER_CATEGORIES)),
                None => catalogue.add_built_in(bot, written, Some(Version::NEWER_CATEGORIES)),
            }
        }
        catalogue
    }

    fn add_built_in(&mut self, bot: Bot, written: &'static str, since: Option<Version>) {
        for pattern in written.split('|') {
            let entry = Entry {
                bot: self.bots.len(),
                is_weak: pattern.starts_with('~'),
                since,
            };
            self.patterns
                .add(Pattern::parse(pattern.trim_start_matches('~')), entry);
        }
        self.bots.push(bot);
    }

    /// The index of the bot with this name.
    pub(crate) fn position(&self, name: &str) -> Option<usize> {
        self.bots.iter().position(|bot| bot.name == name)
    }

    /// Adds a bot of the miscellaneous category, and returns its index.
    pub(crate) fn add(&mut self, name: String) -> usize {
        self.bots.push(Bot::new(name.into()));
        self.bots.len() - 1
    }

    /// The index of the first bot that a user agent names, or failing that of the first library.
    pub(crate) fn find(&self, agent: &UserAgent, shape: Shape, version: Version) -> Option<usize> {
        let (text, mut library) = (agent.text(), None);
        for (found, entry) in self.patterns.all(text) {
            // "Feedly/1.0 (like FeedFetcher-Google)" makes no claim to be Google's.
            let is_comparison = text.get(..found.start)?.ends_with(b"like ");
            if is_comparison
                || entry.since > Some(version)
                || entry.is_weak && shape == Shape::Browser
            {
                continue;
            }
            match self.bots.get(entry.bot)?.category(version) {
                HTTP_LIBRARY => library = library.or(Some(entry.bot)),
                _ => return Some(entry.bot),
            }
        }
        library
    }

    /// The names of the bots that the rules would spare if verified, and whose addresses are not packed.
    pub(crate) fn unchecked<'a>(&'a self, tables: &'a Tables) -> impl Iterator<Item = &'a str> {
        let is_exempt = |bot: &&Bot| {
            bot.verified_as == Verification::Verified && bot.category(Version::DEFAULT) != AI
        };
        let bots = self.bots.iter().filter(is_exempt);
        bots.filter(|bot| bot.is_unchecked(tables))
            .map(|bot| &*bot.name)
    }

    /// The names of the packed crawler lists that belong to no bot.
    pub(crate) fn unowned_lists(&self, tables: &Tables) -> impl Iterator<Item = &str> {
        let crawlers = tables
            .lists()
            .filter(|list| list.name.starts_with(CRAWLERS));
        let unowned = crawlers.filter(|list| !self.bots.iter().any(|bot| bot.owns(list)));
        unowned.map(|list| list.name)
    }
}

fn rows(file: &'static str) -> impl Iterator<Item = &'static str> {
    file.lines().filter(|line| !line.starts_with('#'))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bot::patterns::SHORTEST;

    #[test]
    fn every_row_is_a_bot_whose_names_fit_in_labels() {
        for row in rows(CATALOGUE).chain(rows(NEWER_CATEGORIES)) {
            let (bot, _) = Bot::parse(row).expect(row);
            let is_allowed =
                |character: char| matches!(character, 'a'..='z' | '0'..='9' | '_' | '-');
            let names = [Some(bot.name), bot.organization];
            assert!(
                names
                    .iter()
                    .flatten()
                    .all(|name| name.chars().all(is_allowed)),
                "{row}"
            );
        }
    }

    #[test]
    fn a_newer_row_has_patterns_unless_it_moves_a_bot() {
        let older: Vec<_> = rows(CATALOGUE).filter_map(Bot::parse).collect();
        for (bot, patterns) in rows(NEWER_CATEGORIES).filter_map(Bot::parse) {
            let is_known = older.iter().any(|(known, _)| known.name == bot.name);
            assert_eq!(is_known, patterns == "-", "{}", bot.name);
        }
    }

    #[test]
    fn every_pattern_can_match() {
        let words = include_str!("data/words.txt").lines();
        let words = words.filter(|line| !line.is_empty() && !line.starts_with('#'));
        let names = rows(CATALOGUE).map(|row| Bot::parse(row).unwrap().1);
        for pattern in words.chain(names).flat_map(|line| line.split('|')) {
            let text = pattern.trim_matches(['~', '^', '*']);
            assert!(
                text.len() >= SHORTEST && text == text.to_lowercase(),
                "{pattern}"
            );
        }
    }
}
