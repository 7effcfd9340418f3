//! `Settings`: what a proxy needs to be told and AWS does not.

use super::{BlockPage, Captcha, Challenge, OrFlag, Token};

objects! {
    #[derive(Default)]
    pub(crate) struct Settings {
        /// The bound on tracked instances in one proxy. Default: 1,000,000.
        pub max_instances: Option<u64>,
        /// Editing only a rate statement's limits keeps its counts and bans. Default: false, as in AWS.
        pub keep_counts_on_limit_change: Option<bool>,
        /// Share counts and bans with other proxies, through `ratewall relay`.
        pub fleet: Option<Fleet>,
        /// Take the client's address from a header. Default: Envoy's source.address.
        #[serde(rename = "ClientIP")]
        pub client_ip: Option<ClientIP>,
        /// Let pages on other origins read refusals, and count their preflights separately.
        pub cors: Option<Cors>,
        /// Where the filter's own routes are. Default: /.ratewall.
        pub base_path: Option<String>,
        /// Words for the page that a blocked browser gets. With false, it gets one line of text like other clients.
        pub block_page: Option<OrFlag<BlockPage>>,
        /// Take these facts from headers, where the module has no data for them.
        pub geo: Option<Geo>,
        /// The headers that Envoy overwrites with the TLS fingerprints.
        pub fingerprints: Option<Fingerprints>,
        /// How long a request is held back for the part of its body that rules inspect. Default: 2000.
        pub body_wait_ms: Option<u32>,
        /// Bot Control's own settings.
        pub bot_control: Option<super::BotControlSettings>,
        /// The anti-DDoS group's own settings.
        #[serde(rename = "AntiDDoS")]
        pub anti_ddos: Option<super::AntiDdosSettings>,
        /// The secrets that seal tokens. Default: one from the fleet key, or else one that this proxy draws for itself.
        pub token: Option<Token>,
        /// How the Challenge action answers.
        pub challenge: Option<Challenge>,
        /// How the Captcha action answers.
        pub captcha: Option<Captcha>,
        /// Default: decided from the document.
        pub search_string_encoding: Option<Encoding>,
        /// For managed rule groups and actions that need AWS. Default: ERROR.
        pub unsupported_rules: Option<UnsupportedRules>,
        /// If UnsupportedRules is SKIP, the only managed groups to run, apart from Bot Control. Default: all that ratewall has.
        pub enabled_managed_groups: Option<Vec<String>>,
        /// Record what the rules would do, and refuse no request. Default: false.
        pub shadow: Option<bool>,
        /// The records of requests that rules act on.
        pub logging: Option<super::Logging>,
        /// Tell clients their limits in RateLimit and RateLimit-Policy headers. Default: none are sent.
        pub rate_limit_headers: Option<RateLimitHeaders>,
        /// Enables the routes under admin/ in the base path.
        pub admin: Option<Admin>,
        /// Which requests no address ban refuses.
        pub address_bans: Option<AddressBans>,
        /// Whose tokens Envoy is to verify. `ratewall run` and `render envoy` set that up; the filter verifies nothing.
        pub jwt: Option<Jwt>,
        /// Where Envoy leaves a verified token's claims. Default: in its dynamic metadata.
        pub claims: Option<Claims>,
    }

    pub(crate) struct AddressBans {
        /// The names of Allow rules. A request that matches one goes through the rules as if it were not banned.
        pub except_rules: Vec<String>,
    }

    pub(crate) struct Jwt {
        pub issuer: String,
        /// A token must be for one of these. Default: for any.
        #[serde(default)]
        pub audiences: Vec<String>,
        /// The issuer's keys: a file, an https:// URL, or the key set itself as JSON text.
        pub jwks: String,
    }

    pub(crate) struct Claims {
        /// The `forward_payload_header` of jwt_authn, which it removes from a request with no good token.
        pub header: Option<String>,
        /// The `payload_in_metadata` of each provider. Default: whichever are found.
        #[serde(default)]
        pub payloads: Vec<String>,
    }

    pub(crate) struct Fleet {
        /// The Envoy cluster of the relays. In Istio: outbound|PORT||HOST.
        pub cluster: String,
        /// The secret that all proxies and relays share: 32 bytes or more.
        pub key: Option<String>,
        /// The variable in the module's environment that holds the key.
        pub key_env: Option<String>,
    }

    pub(crate) struct ClientIP {
        pub header_name: String,
        /// How many proxies in front of Envoy append to the header. 0 ignores it. Default: 1.
        pub trusted_hops: Option<u8>,
        /// Instead of TrustedHops: the addresses or CIDR ranges of those proxies. The client is the rightmost entry outside them, and the header is read only if the peer is inside them.
        pub trusted_ranges: Option<Vec<String>>,
        /// Put the forwarded client's address in filter state, for Envoy to log and to pass on. Default: false.
        pub filter_state: Option<bool>,
    }

    pub(crate) struct Cors {
        /// Origins such as `https://app.example.com` or `https://*.example.com`, or `*` for all.
        pub allow_origins: Vec<String>,
    }

    pub(crate) struct RateLimitHeaders {
        /// The rate rules to tell of. Default: all that refuse by the number of requests.
        pub rules: Option<Vec<String>>,
        /// Tell of a limit only when refusing a request that is over it. Default: false.
        pub only_on_refusals: Option<bool>,
    }

    pub(crate) struct Admin {
        /// What follows "Authorization: Bearer": 16 characters or more.
        pub key: Option<String>,
        /// The variable in the module's environment that holds the key.
        pub key_env: Option<String>,
    }

    pub(crate) struct Geo {
        pub country_header: Option<String>,
        pub region_header: Option<String>,
        pub asn_header: Option<String>,
    }

    pub(crate) struct Fingerprints {
        /// Without it, no request has a JA3 fingerprint.
        #[serde(rename = "JA3Header")]
        pub ja3_header: Option<String>,
        /// Without it, no request has a JA4 fingerprint.
        #[serde(rename = "JA4Header")]
        pub ja4_header: Option<String>,
    }
}

words! {
    pub(crate) enum Encoding {
        Plain,
        Base64,
    }

    pub(crate) enum UnsupportedRules {
        Error,
        Skip,
    }
}
