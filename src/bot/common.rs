//! The common level: which bot a request claims to be from, and whether that claim is true.

use super::allow::Claim;
use super::cache::UserAgentCache;
use super::catalogue::{Bot, Catalogue, of_version};
use super::data_center::{DataCenters, Hosting};
use super::patterns::Patterns;
use super::rules::{
    AI, AUTOMATED_BROWSER, KNOWN_BOT_DATA_CENTER, NON_BROWSER_USER_AGENT, position,
};
use super::signature::{self, BotKey, SignatureStatus};
use super::user_agent::{Shape, ShapeClassifier, UserAgent, find};
use super::version::Version;
use crate::address::Tables;
use crate::request::Request;
use crate::statement::label::Labels;
use crate::{Micros, SECOND};

/// Whether a client is the bot that it claims to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verification {
    /// It came from the bot's addresses, or signed the request.
    Verified,
    /// Verified, but any person can make this bot send a request.
    UserTriggered,
    /// Verified, but any developer's script can make this bot send a request.
    DeveloperPlatform,
    /// It could be verified if its addresses were packed, and is not from its documented blocks.
    Unchecked,
    /// It came from other addresses, or the bot has no known addresses.
    Unverified,
}

impl Verification {
    /// Every variant.
    pub(crate) const ALL: [Verification; 5] = [
        Verification::Verified,
        Verification::UserTriggered,
        Verification::DeveloperPlatform,
        Verification::Unchecked,
        Verification::Unverified,
    ];

    /// Whether the client is known to be the bot that it names.
    pub(crate) fn is_proven(self) -> bool {
        !matches!(self, Verification::Unchecked | Verification::Unverified)
    }

    /// The full name of its label.
    pub(crate) fn label(self) -> &'static str {
        match self {
            Verification::Verified => label!("bot:verified"),
            Verification::UserTriggered => label!("bot:user_triggered:verified"),
            Verification::DeveloperPlatform => label!("bot:developer_platform:verified"),
            Verification::Unchecked => label!("bot:unchecked"),
            Verification::Unverified => label!("bot:unverified"),
        }
    }
}

/// What a user-agent text in `Settings.BotControl` identifies.
#[derive(Clone, Copy)]
pub(crate) enum CustomMatch {
    /// The bot with this index.
    Bot(usize),
    /// A person's browser or app.
    Browser,
}

/// A user agent's shape, and the index of the bot that it names: before
/// [`Version::NEWER_CATEGORIES`], and from then on. `None` if the configuration says that it is a
/// person's.
type Classification = Option<(Shape, [Option<usize>; 2])>;

/// The common level's detectors. Every use of the group in a web ACL shares them.
pub(crate) struct Common {
    /// The named bots.
    pub catalogue: Catalogue,
    /// The configuration's user-agent texts, which take precedence over the catalogue's.
    pub custom_patterns: Option<Patterns<CustomMatch>>,
    /// The configured public keys for Web Bot Auth.
    pub keys: Vec<BotKey>,
    /// The packed addresses of clouds and hosting companies.
    pub data_centers: DataCenters,
    shapes: ShapeClassifier,
    cache: UserAgentCache<Classification>,
    tables: Tables,
}

/// What the common level has found out about one request.
pub(crate) struct Findings<'a> {
    version: Version,
    shape: Shape,
    bot: Option<(&'a Bot, Verification)>,
    /// The bot that the latest version would name, if that is another.
    newer_bot: Option<&'a Bot>,
    signed: Option<SignatureStatus>,
    hosting: Hosting<'a>,
}

impl Common {
    /// Builds the detectors with the built-in data alone.
    pub(crate) fn new(tables: Tables) -> Common {
        Common {
            catalogue: Catalogue::new(),
            custom_patterns: None,
            keys: Vec::new(),
            data_centers: DataCenters::new(&tables),
            shapes: ShapeClassifier::new(),
            cache: UserAgentCache::new(),
            tables,
        }
    }

    /// Runs every detector on the request.
    pub(crate) fn inspect(&self, request: &Request, version: Version, now: Micros) -> Findings<'_> {
        let mut findings = self.verify(request, version, now);
        // Verified crawlers run in data centres too, and must not be labelled for that.
        if !findings.is_verified_bot() {
            findings.hosting = self.data_centers.hosting(request);
        }
        findings
    }

    /// Whether the request has the label `bot:verified`, without the cost of the other findings.
    pub(crate) fn is_verified_bot(&self, request: &Request, now: Micros) -> bool {
        // Most requests name no bot and need no further work.
        if self.keys.is_empty() {
            let text = request.header("user-agent").unwrap_or_default();
            let found = self.cache.get_or_insert_with(text, || self.classify(text));
            if matches!(found, None | Some((_, [None, None]))) {
                return false;
            }
        }
        let findings = self.verify(request, Version::NEWER_CATEGORIES, now);
        matches!(findings.bot, Some((_, Verification::Verified)))
    }

    /// [`Findings::claim`], without the cost of the other findings.
    pub(crate) fn claim(&self, request: &Request, now: Micros) -> Claim<'_> {
        self.verify(request, Version::NEWER_CATEGORIES, now).claim()
    }

    fn verify(&self, request: &Request, version: Version, now: Micros) -> Findings<'_> {
        let (shape, indexes) = self.identify(request);
        let bot_at = |index: Option<usize>| self.catalogue.bots.get(index?);
        let ([_, newer], own) = (indexes, *of_version(&indexes, version));
        let named = bot_at(own);
        let signed =
            (!self.keys.is_empty()).then(|| signature::check(&self.keys, request, now / SECOND));
        let signed = signed.flatten();
        let bot = match signed {
            Some(SignatureStatus::By(bot)) => {
                (self.catalogue.bots.get(bot)).map(|bot| (bot, bot.verified_as))
            }
            _ => named.map(|bot| (bot, bot.verification(&self.tables, || request.client()))),
        };
        Findings {
            version,
            shape,
            bot,
            newer_bot: bot_at(newer.filter(|_| newer != own)),
            signed,
            hosting: Hosting::default(),
        }
    }

    fn classify(&self, text: &[u8]) -> Classification {
        let mut agent = UserAgent::new(text);
        let own = self.custom_patterns.as_ref();
        match own.and_then(|patterns| patterns.find(agent.text(), 0)) {
            Some((_, CustomMatch::Browser)) => None,
            Some((_, CustomMatch::Bot(bot))) => {
                Some((self.shapes.classify(&mut agent), [Some(bot); 2]))
            }
            None => {
                let shape = self.shapes.classify(&mut agent);
                let find = |version| self.catalogue.find(&agent, shape, version);
                // What the newer version does not name, the older does not either.
                let newer = find(Version::NEWER_CATEGORIES);
                Some((shape, [newer.and_then(|_| find(Version::DEFAULT)), newer]))
            }
        }
    }

    /// The shape is never [`Shape::Unfamiliar`], since the other headers settle that.
    fn identify(&self, request: &Request) -> (Shape, [Option<usize>; 2]) {
        let text = request.header("user-agent").unwrap_or_default();
        let Some((shape, bot)) = self.cache.get_or_insert_with(text, || self.classify(text)) else {
            return (Shape::Browser, [None; 2]);
        };
        // A driver that sets the user agent often forgets the client hints.
        let is_headless = |brands: &[u8]| {
            brands
                .split(|&byte| byte == b'"')
                .any(|brand| brand.starts_with(b"Headless"))
        };
        let shape = match shape {
            _ if request.header("sec-ch-ua").is_some_and(is_headless) => Shape::AutomatedBrowser,
            Shape::Unfamiliar if bot == [None; 2] && has_browser_headers(request) => Shape::Browser,
            Shape::Unfamiliar => Shape::Other,
            shape => shape,
        };
        (shape, bot)
    }
}

/// Whether it asks for a page, or for something on one, in a reader's language. HTTP libraries do not unless they
/// are told to, and whoever tells them that could as well have copied a browser's user agent.
fn has_browser_headers(request: &Request) -> bool {
    let has = |name| request.header(name).is_some();
    let accept = request.header("accept").unwrap_or_default();
    has("accept-language") && (has("referer") || find(accept, b"text/html").is_some())
}

impl<'a> Findings<'a> {
    /// Whether the rules for "requests that are not from verified bots" must leave this one alone.
    /// That includes a bot which could not be checked because its ranges are not packed.
    pub(crate) fn is_verified_bot(&self) -> bool {
        self.bot
            .is_some_and(|(bot, verification)| match verification {
                Verification::Unchecked => bot.verified_as == Verification::Verified,
                _ => verification == Verification::Verified,
            })
    }

    /// Whether the rules spare it only because its operator's addresses are not packed.
    pub(crate) fn is_unchecked(&self) -> bool {
        matches!(self.bot, Some((_, Verification::Unchecked))) && self.is_verified_bot()
    }

    /// Who the sender says that it is, for `Allow`. That knows the bots of every version.
    pub(crate) fn claim(&self) -> Claim<'a> {
        let proven = self.bot.filter(|(_, found)| found.is_proven());
        let newer = self.newer_bot.map(|bot| (bot, Verification::Unverified));
        Claim {
            bot: proven.or(newer).or(self.bot),
            is_automated_browser: self.shape == Shape::AutomatedBrowser,
        }
    }

    /// Whether the user agent is shaped like a browser's, and names no bot.
    pub(crate) fn poses_as_browser(&self) -> bool {
        self.shape != Shape::Other && self.bot.is_none()
    }

    /// Adds the labels that describe the sender, whether or not a rule matches.
    pub(crate) fn add_labels(&self, labels: &mut Labels<'a>) {
        if let Some((bot, verification)) = self.bot {
            bot.labels(self.version)
                .iter()
                .for_each(|label| labels.add(label.as_str()));
            labels.add(verification.label());
        }
        let others = [
            self.signed.map(SignatureStatus::label),
            self.hosting.provider_label,
        ];
        others
            .into_iter()
            .flatten()
            .for_each(|label| labels.add(label));
    }

    /// For a bot whose addresses are not packed: the position of its category's rule, which then
    /// only counts the request.
    pub(crate) fn unchecked_rule(&self) -> Option<usize> {
        let category = self.bot?.0.category(self.version);
        (self.is_unchecked() && category != AI).then(|| position(category, self.version))
    }

    /// The rules that match, as ascending indexes into [`super::rules::running`].
    pub(crate) fn rules(&self) -> impl Iterator<Item = usize> {
        self.matching_rules(!self.is_verified_bot())
    }

    /// Those that would match if the sender's claim were known to be false.
    pub(crate) fn rules_for_an_impostor(&self) -> impl Iterator<Item = usize> {
        self.matching_rules(true)
    }

    /// Unless `applies`, only the rule that spares no verified bot can match.
    fn matching_rules(&self, applies: bool) -> impl Iterator<Item = usize> {
        let version = self.version;
        let category = self.bot.map(|(bot, _)| bot.category(version));
        let signal = |rule, is_present: bool| (applies && is_present).then_some(rule);
        let rules = [
            category.filter(|&rule| applies || rule == AI),
            signal(AUTOMATED_BROWSER, self.shape == Shape::AutomatedBrowser),
            signal(KNOWN_BOT_DATA_CENTER, self.hosting.is_data_center),
            signal(NON_BROWSER_USER_AGENT, self.shape == Shape::Other),
        ];
        rules
            .into_iter()
            .flatten()
            .map(move |index| position(index, version))
    }
}
