//! Bot Control's members.

objects! {
    pub(crate) struct BotControlConfig {
        /// Default: COMMON.
        pub inspection_level: Option<InspectionLevel>,
        /// Whether the TGT_ML_ rules run. Default: true.
        pub enable_machine_learning: Option<bool>,
        /// Clients to let in, under a limit for each address: the presets search, feeds, previews, git, packages,
        /// monitors and webhooks, and any category or bot by its name. Default: none.
        #[serde(default)]
        pub allow: Vec<String>,
    }

    #[derive(Default)]
    pub(crate) struct BotControlSettings {
        /// Bots to add to the catalogue, or changes to its bots of the same names.
        #[serde(default)]
        pub bots: Vec<Bot>,
        /// A user agent that holds one of these texts, in either case, is a person's.
        #[serde(default)]
        pub browser_user_agents: Vec<String>,
        /// The thresholds of the TGT_ rules.
        pub targeted: Option<super::TargetedSettings>,
    }

    pub(crate) struct Bot {
        /// As in its label bot:name:NAME.
        pub name: String,
        /// Default: the catalogue's, else MISCELLANEOUS.
        pub category: Option<BotCategory>,
        pub organization: Option<String>,
        /// A user agent that holds one of these texts, in either case, claims to be this bot.
        #[serde(default)]
        pub user_agents: Vec<String>,
        /// The networks from which that claim is true, beside any that are packed.
        #[serde(default)]
        pub addresses: Vec<String>,
        /// A request with a Web Bot Auth signature by one of these is from this bot.
        #[serde(default)]
        pub keys: Vec<Jwk>,
        /// Rules spare only a BOT. Default: the catalogue's, else BOT.
        pub verified_as: Option<VerifiedAs>,
    }
}

/// An Ed25519 public key, as a bot's key directory lists it. Its other members are not read.
#[derive(serde::Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub(crate) struct Jwk {
    pub kty: String,
    #[serde(default)]
    pub crv: String,
    #[serde(default)]
    pub x: String,
    pub kid: Option<String>,
    /// The private key, which is refused.
    pub d: Option<super::Ignored>,
}

words! {
    pub(crate) enum InspectionLevel {
        Common,
        Targeted,
    }

    // In the order of their rules.
    pub(crate) enum BotCategory {
        Advertising,
        Archiver,
        ContentFetcher,
        EmailClient,
        HttpLibrary,
        LinkChecker,
        Miscellaneous,
        Monitoring,
        PagePreview,
        ScrapingFramework,
        SearchEngine,
        Security,
        Seo,
        SocialMedia,
        Webhooks,
        Ai,
    }

    pub(crate) enum VerifiedAs {
        Bot,
        UserTriggered,
        DeveloperPlatform,
    }
}
