//! The `Version` of a use of Bot Control, and what AWS changed in which. `docs/bots.md` lists the changes.

use std::fmt;

/// The major number of one of AWS's static versions. No minor version changes the rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version(u32);

impl Version {
    /// What a group without a `Version` runs.
    pub(crate) const DEFAULT: Self = Self(3);
    /// From here, the `TGT_ML_` actions and the limits on a token's addresses are the newer ones.
    pub(crate) const NEWER_ACTIONS: Self = Self(4);
    /// From here, there are categories for page previews and webhooks.
    pub(crate) const NEWER_CATEGORIES: Self = Self(5);
    /// From here, there are the `TGT_SignalBot` rules.
    pub(crate) const BOT_SIGNALS: Self = Self(8);

    /// How the names of the rules that the default version lacks start, and since when they exist.
    pub(crate) const NEWER_RULES: [(&str, Self); 3] = [
        ("CategoryPagePreview", Self::NEWER_CATEGORIES),
        ("CategoryWebhooks", Self::NEWER_CATEGORIES),
        ("TGT_SignalBot", Self::BOT_SIGNALS),
    ];

    /// Reads `Version_5.0` or `LATEST`, in either case. An empty text is the default.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        match &*text.trim().to_ascii_lowercase() {
            "" | "default" => Some(Self::DEFAULT),
            "latest" => Some(Self(u32::MAX)),
            text => {
                let number = text.strip_prefix("version_").unwrap_or(text);
                number.split('.').next()?.parse().ok().map(Self)
            }
        }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "Version_{}.0", self.0)
    }
}
