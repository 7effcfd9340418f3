//! The thresholds of Bot Control's targeted level.

objects! {
    #[derive(Default)]
    pub(crate) struct TargetedSettings {
        pub volumetric_ip_token_absent: Option<TokenAbsentSettings>,
        pub volumetric_session: Option<SessionSettings>,
        pub coordinated_activity: Option<CoordinationSettings>,
        /// One token may come from this many addresses in 5 minutes. Defaults: 3, 4 and 8; from Version_4.0, 2, 5 and 8.
        pub token_reuse_ip: Option<ReuseSettings>,
        /// The same for countries. Defaults: 1, 2 and 3.
        pub token_reuse_country: Option<ReuseSettings>,
        /// The same for autonomous systems. Defaults: 1, 2 and 3.
        pub token_reuse_asn: Option<ReuseSettings>,
    }

    pub(crate) struct TokenAbsentSettings {
        /// The rule matches from this many requests without a valid token in 5 minutes. Default: 5.
        pub requests: Option<u64>,
    }

    #[derive(Clone, Copy, Default)]
    pub(crate) struct SessionSettings {
        /// How much traffic with tokens is learnt from before any session is judged. Default: 300.
        pub warm_up_sec: Option<u64>,
        /// The usual volume is never taken to be less than this many requests in 5 minutes. Default: 100.
        pub floor: Option<u64>,
        /// A session may send this many times the usual volume. Default: 2.
        pub low: Option<u64>,
        /// Default: 3.
        pub medium: Option<u64>,
        /// For TGT_VolumetricSession. Default: 5.
        pub high: Option<u64>,
        /// For TGT_VolumetricSessionMaximum. Default: 10.
        pub maximum: Option<u64>,
    }

    #[derive(Clone, Copy, Default)]
    pub(crate) struct CoordinationSettings {
        /// How much traffic is learnt from before anything is judged. Default: 3600.
        pub warm_up_sec: Option<u64>,
        /// The level needs more than this many addresses that act together. Default: 30.
        pub low: Option<u64>,
        /// Default: 60.
        pub medium: Option<u64>,
        /// Default: 300.
        pub high: Option<u64>,
    }

    #[derive(Clone, Copy, Default)]
    pub(crate) struct ReuseSettings {
        pub low: Option<u64>,
        pub medium: Option<u64>,
        pub high: Option<u64>,
    }
}
