//! `ratewall why`: the recent refusals of a request, a client or a key.

use std::cmp::Reverse;
use std::ffi::OsString;

use anyhow::{Result, bail, ensure};
use jiff::Timestamp;
use ratewall::terminal::printable;
use serde::{Deserialize, Serialize};

use super::bans::{self, Ban};
use super::proxies::{Proxies, ProxyArgs};
use super::target::{Call, encode};
use super::{Rule, RuleArgs, ranges, text, values};
use crate::output;

/// The JSON has all.
const SHOWN: usize = 16;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    proxies: ProxyArgs,
    #[command(flatten)]
    rule: RuleArgs,
    /// A block page's reference, an address or a range; with --rule, one value for each of the rule's keys
    #[arg(required = true, value_name = "ID|ADDRESS|KEY")]
    subject: Vec<OsString>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Answer {
    shadow: bool,
    refusals: Vec<Refusal>,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all(deserialize = "PascalCase"))]
struct Refusal {
    time: u64,
    client: Option<String>,
    request_id: String,
    method: String,
    path: String,
    rule: String,
    action: String,
    status: Option<u16>,
    key: Option<Vec<String>>,
    id: Option<String>,
    count: Option<u64>,
    limit: Option<u64>,
    banned: bool,
    until: Option<u64>,
    range: Option<String>,
    reason: Option<String>,
    #[serde(skip_deserializing)]
    shadow: bool,
    /// Only if several were asked.
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    proxy: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct Explanation {
    /// The newest first.
    refusals: Vec<Refusal>,
    /// The one in force now.
    address_ban: Option<Ban>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (rule, subject) = (args.rule.named(), values(args.subject));
    let found = (args.proxies).read(|proxies| explain(proxies, rule.as_ref(), &subject))?;
    if args.json {
        text::print_json(&found)?;
    } else {
        output::print(&found.describe())?;
    }
    if let Some(remark) = found
        .remark()
        .filter(|_| !args.json || found.refusals.is_empty())
    {
        eprintln!("{remark}");
    }
    Ok(())
}

pub(crate) fn explain(
    proxies: &mut Proxies,
    rule: Option<&Rule>,
    subject: &[Vec<u8>],
) -> Result<Explanation> {
    let (route, values, address) = match (rule, subject) {
        (Some(_), _) => ("refusals".into(), subject, None),
        (None, [only]) => {
            let only = String::from_utf8_lossy(only);
            ensure!(!only.trim().is_empty(), "give a reference or an address");
            let address = ranges::one(&only);
            let route = match address {
                Some(range) => format!("refusals?address={range}"),
                None => format!("refusals?id={}", encode(only.trim().as_bytes())),
            };
            (route, &[][..], address)
        }
        (None, _) => {
            bail!("give one reference or address; for a key of several values, add --rule")
        }
    };
    let (route, are_several) = (&route, proxies.are_several);
    let answers = proxies.ask(|target| {
        let mut answer: Answer = target.call(Call {
            route,
            rule,
            values,
            ..Call::default()
        })?;
        for refusal in &mut answer.refusals {
            refusal.shadow = answer.shadow;
            refusal.proxy = are_several.then(|| target.site.clone());
        }
        let ban = address
            .map(|range| bans::covering(target, range))
            .transpose()?;
        Ok((answer.refusals, ban.flatten()))
    })?;
    let (refusals, bans): (Vec<_>, Vec<_>) = answers.into_iter().unzip();
    let mut refusals = Vec::from_iter(refusals.into_iter().flatten());
    refusals.sort_by_key(|refusal| Reverse(refusal.time));
    let address_ban = bans.into_iter().flatten().max_by_key(|ban| ban.until);
    Ok(Explanation {
        refusals,
        address_ban,
    })
}

impl Explanation {
    pub(crate) fn describe(&self) -> String {
        let ban = self.address_ban.iter();
        let ban = ban.map(|ban| format!("In force: {}.\n", ban.describe()));
        let refusals = self.refusals.iter().take(SHOWN).map(Refusal::describe);
        ban.chain(refusals).collect()
    }

    /// What [`Explanation::describe`] leaves unsaid.
    pub(crate) fn remark(&self) -> Option<String> {
        match self.refusals.len() {
            0 => Some(
                "No recent refusal was found. A proxy keeps only its own, since it started, and the last 16 of a client."
                    .into(),
            ),
            count if count > SHOWN => Some(format!("These are the newest {SHOWN} of {count}.")),
            _ => None,
        }
    }
}

impl Refusal {
    /// One line for the request, and one for the cause.
    fn describe(&self) -> String {
        let mut request = format!(
            "{}  {}  {} {}",
            text::time(self.time),
            self.client.as_deref().unwrap_or("no address"),
            text::quote(&self.method),
            text::quote(&self.path)
        );
        if !self.request_id.is_empty() {
            request += &format!("  reference {}", text::quote(&self.request_id));
        }
        if let Some(proxy) = &self.proxy {
            request += &format!("  at {proxy}");
        }
        format!("{}\n  {}.\n", printable(request), printable(self.cause()))
    }

    fn cause(&self) -> String {
        let mut cause = self.action.clone();
        if self.shadow {
            cause += " (only in shadow)";
        } else if let Some(status) = self.status {
            cause += &format!(" ({status})");
        }
        cause += &match &self.range {
            Some(range) => format!(" by the address ban of {range}"),
            None => format!(" by the rule {}", self.rule),
        };
        if let Some(reason) = self.reason.as_ref().filter(|it| !it.is_empty()) {
            cause += &format!(" ({reason})");
        }
        if let Some(key) = &self.key {
            cause += &format!(": key {}", text::key(key));
        }
        // A ban by hand has no count.
        if let Some(count) = self.count.filter(|count| *count > 0) {
            cause += &format!(", count {count}");
            cause.extend(self.limit.map(|limit| format!(", limit {limit}")));
        }
        if let Some(until) = self.until {
            let state = if self.banned { "banned" } else { "limited" };
            let left = match until.saturating_sub(Timestamp::now().as_second().unsigned_abs()) {
                0 => "now over".into(),
                seconds => text::duration(seconds) + " from now",
            };
            cause += &format!("; {state} until {} ({left})", text::time(until));
        }
        cause
    }
}
