//! The settings of tokens, and of the challenge, CAPTCHA and block pages.

objects! {
    /// How tokens are protected.
    pub(crate) struct Token {
        /// Each of 32 bytes or more. The first encrypts new tokens, and tokens from all are accepted.
        pub secrets: Option<Vec<String>>,
        /// An environment variable of the module that holds the secrets, with commas or line breaks between.
        pub secrets_env: Option<String>,
        /// For how long after its immunity time a token still admits an open page's images, fetch() calls and forms, 500 in all. Default: 86400. AWS's is 0.
        pub grace_sec: Option<u64>,
        /// Accept a token only from the network that it was issued to. Default: from anywhere.
        pub address_binding: Option<AddressBinding>,
    }

    /// The size of the network in which a token is valid.
    pub(crate) struct AddressBinding {
        /// Default: 24.
        #[serde(rename = "IPv4PrefixLength")]
        pub ipv4_prefix_length: Option<u64>,
        /// Default: 48.
        #[serde(rename = "IPv6PrefixLength")]
        pub ipv6_prefix_length: Option<u64>,
    }

    /// The Challenge action's work and page.
    pub(crate) struct Challenge {
        /// From 8 to 24. Each step doubles the browser's work. Default: 16.
        pub difficulty: Option<u64>,
        /// Default: 403, or 429 from a rate rule. AWS's is 202.
        pub response_code: Option<u16>,
        /// The page's heading, as plain text.
        pub title: Option<String>,
        /// The sentence below it, as plain text.
        pub text: Option<String>,
    }

    /// The page for a blocked browser. The challenge and CAPTCHA pages show these members too.
    pub(crate) struct BlockPage {
        /// The site's name, as plain text.
        pub site_name: Option<String>,
        /// Where a visitor can get help: an e-mail address, a URL or plain text.
        pub contact: Option<String>,
    }

    /// The Captcha action's page.
    pub(crate) struct Captcha {
        /// Whether people who cannot see the picture are offered a sound. Default: true.
        pub audio: Option<bool>,
        /// Default: 403, or 429 from a rate rule. AWS's is 405.
        pub response_code: Option<u16>,
        /// The page's heading, as plain text.
        pub title: Option<String>,
        /// The sentence below it, as plain text.
        pub text: Option<String>,
    }
}
