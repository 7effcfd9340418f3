//! `--trusted-hops` and `--trusted-ranges`: the proxies between the client and Envoy.
//!
//! Both become `Settings.ClientIP`. Envoy's own reading of X-Forwarded-For gives up at an entry with
//! a port or brackets, and then takes the load balancer for the client.

use std::net::IpAddr;

use anyhow::{Result, ensure};
use ipnet::IpNet;
use serde_json::json;

use super::rules::Rules;

/// The header that proxies append their peer's address to.
pub(super) const FORWARDED_FOR: &str = "x-forwarded-for";

/// The flags that say which proxies' entries in X-Forwarded-For to believe.
#[derive(clap::Args)]
pub(crate) struct TrustedProxies {
    /// How many proxies in front of Envoy append to X-Forwarded-For; with 0 the header is ignored
    #[arg(long = "trusted-hops", value_name = "N")]
    hops: Option<u8>,
    /// The addresses of the proxies in front of Envoy, as CIDRs with commas between them; the client
    /// is the rightmost entry of X-Forwarded-For outside them
    #[arg(
        long = "trusted-ranges",
        value_name = "CIDR",
        value_delimiter = ',',
        value_parser = range,
        conflicts_with = "hops"
    )]
    ranges: Vec<IpNet>,
}

/// A CIDR or a single address.
pub(super) fn network(text: &str) -> Option<IpNet> {
    let text = text.trim();
    let range = text
        .parse()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    range.ok().as_ref().map(IpNet::trunc)
}

fn range(text: &str) -> Result<IpNet, &'static str> {
    let range = network(text).ok_or("write it as 10.0.0.0/8, 2001:db8::/32 or a single address")?;
    if range.prefix_len() == 0 {
        return Err("this trusts everyone, so any client could choose its own address");
    }
    Ok(range)
}

impl TrustedProxies {
    /// Whether either flag names any proxy.
    pub(crate) fn are_given(&self) -> bool {
        self.hops > Some(0) || !self.ranges.is_empty()
    }

    /// Trusts the proxies on this machine, unless a flag or the rules say whom to trust.
    pub(crate) fn default_to_loopback(&self, rules: &mut Rules) {
        if self.hops.is_none() && self.ranges.is_empty() && rules.settings()["ClientIP"].is_null() {
            rules.settings_mut()["ClientIP"] =
                json!({ "HeaderName": FORWARDED_FOR, "TrustedRanges": ["127.0.0.0/8", "::1/128"] });
        }
    }

    /// Sets `Settings.ClientIP` to read `header`, which holds the X-Forwarded-For entries.
    pub(crate) fn apply(&self, rules: &mut Rules, header: &str) -> Result<()> {
        if !self.are_given() {
            return Ok(());
        }
        let setting = &mut rules.settings_mut()["ClientIP"];
        if !self.ranges.is_empty() {
            ensure!(
                setting.is_null(),
                "both --trusted-ranges and Settings.ClientIP say where the client's address is; remove one"
            );
            let ranges = IpNet::aggregate(&self.ranges);
            let ranges: Vec<_> = ranges.iter().map(IpNet::to_string).collect();
            *setting = json!({ "HeaderName": header, "TrustedRanges": ranges });
        } else if setting.is_null() || self.agrees_with(setting) {
            *setting = json!({ "HeaderName": header, "TrustedHops": self.hops });
        } else {
            eprintln!(
                "warning: Settings.ClientIP differs from --trusted-hops, and the rules use Settings.ClientIP"
            );
        }
        Ok(())
    }

    /// Whether a `Settings.ClientIP` says the same as `--trusted-hops`.
    fn agrees_with(&self, setting: &serde_json::Value) -> bool {
        let header = setting["HeaderName"].as_str().unwrap_or_default();
        let hops = ratewall_convert::value::number(&setting["TrustedHops"]).unwrap_or(1);
        header.eq_ignore_ascii_case(FORWARDED_FOR)
            && setting["TrustedRanges"].is_null()
            && Some(hops) == self.hops.map(u64::from)
    }
}
