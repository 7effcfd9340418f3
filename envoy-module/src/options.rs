//! What `filter_name` says: `ratewall`, and then any options, each after a `;`.

use std::path::PathBuf;

#[derive(Default)]
pub(crate) struct Options {
    /// `plain`: Envoy neither redirects requests internally nor reformats local replies.
    pub is_plain: bool,
    /// `fail-open`: a request on which the filter panics goes on.
    pub fails_open: bool,
    /// `addresses=FILE`, which comes last, so that the path may hold any character.
    pub addresses: Option<PathBuf>,
}

impl Options {
    pub(crate) fn parse(name: &str) -> Result<Self, String> {
        let (flags, addresses) = match name.split_once(";addresses=") {
            Some((flags, path)) => (flags, Some(path.into())),
            None => (name, None),
        };
        let mut options = Self {
            addresses,
            ..Self::default()
        };
        for flag in flags.split(';').skip(1) {
            match flag {
                "plain" => options.is_plain = true,
                "fail-open" => options.fails_open = true,
                _ => {
                    return Err(format!(
                        "filter_name has the option {flag:?}; the options are plain, fail-open and addresses=FILE"
                    ));
                }
            }
        }
        Ok(options)
    }
}
