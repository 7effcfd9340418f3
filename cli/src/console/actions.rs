//! What the page may ask for. Each action is what a command does, and no admin route is passed through.

use std::cmp::Reverse;

use anyhow::{Error, Result};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::admin::proxies::{Proxies, ProxyArgs};
use crate::admin::{Rule, ban, bans, event, keys, ranges, top, unban, why};

/// Of the limited instances, and of the address bans.
const ROWS: usize = 50;

#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "lowercase")]
pub(super) enum Action {
    Activity,
    Lists,
    Why {
        rule: Option<Rule>,
        subject: String,
    },
    Ban {
        range: String,
        length: String,
        reason: String,
    },
    Unban {
        range: String,
    },
    Release {
        rule: Rule,
        id: String,
    },
}

pub(super) struct Actions {
    args: ProxyArgs,
    /// Kept for their connections. A `ratewall run` is found anew each time, since it may have restarted.
    by_url: Option<Proxies>,
}

impl Actions {
    pub(super) fn new(args: ProxyArgs) -> Result<Actions> {
        let by_url = (!args.is_run()).then(|| args.find()).transpose()?;
        Ok(Actions { args, by_url })
    }

    /// A `result` or an `error`, and the `failures` of single proxies.
    pub(super) fn answer(&self, action: Action) -> Value {
        let mut failures = Vec::new();
        let proxies = self.by_url.clone().map_or_else(|| self.args.find(), Ok);
        let result = proxies.and_then(|mut proxies| {
            let result = perform(action, &mut proxies);
            failures = proxies.failures;
            result
        });
        match result {
            Ok(result) => json!({ "result": result, "failures": failures }),
            Err(error) => json!({ "error": format!("{error:#}"), "failures": failures }),
        }
    }
}

fn perform(action: Action, proxies: &mut Proxies) -> Result<Value> {
    Ok(match action {
        Action::Activity => {
            json!({ "activity": top::activity(proxies)?, "events": event::states(proxies)? })
        }
        Action::Lists => lists(proxies)?,
        Action::Why { rule, subject } => {
            let found = why::explain(proxies, rule.as_ref(), &[subject.into()])?;
            json!(found.describe() + &found.remark().unwrap_or_default())
        }
        Action::Ban {
            range,
            length,
            reason,
        } => {
            let order = ban::Order {
                ranges: ranges::read(&[range.into()], &[])?,
                seconds: ban::parse_length(&length).map_err(Error::msg)?,
                reason,
                is_forced: false,
            };
            let outcome = order.carry_out(proxies)?;
            outcome.check()?;
            with_warnings(order.describe(&outcome), outcome.warnings)
        }
        Action::Unban { range } => {
            let ranges = ranges::read(&[range.into()], &[])?;
            let outcome = unban::lift(proxies, &ranges)?;
            with_warnings(outcome.describe(&ranges)?, outcome.warning())
        }
        Action::Release { rule, id } => {
            unban::release(proxies, &rule, &[id.into()])?;
            json!("Released.")
        }
    })
}

fn with_warnings(sentence: String, warnings: impl IntoIterator<Item = String>) -> Value {
    let warnings = warnings.into_iter().map(|it| format!("\nWarning: {it}"));
    json!(sentence + &warnings.collect::<String>())
}

fn lists(proxies: &mut Proxies) -> Result<Value> {
    let (listings, bans) = (keys::list(proxies, None)?, bans::list(proxies)?);
    let mut limited = Vec::new();
    for (rule, listing) in &listings {
        limited.extend(listing.instances.iter().take(ROWS).map(|it| (rule, it)));
    }
    limited.sort_by_key(|(_, instance)| Reverse(instance.count));
    limited.truncate(ROWS);
    Ok(json!({
        "rules": Vec::from_iter(listings.iter().map(|(rule, _)| rule)),
        "shadow": listings.iter().any(|(_, listing)| listing.shadow),
        "limited": limited,
        "limitedTotal": listings.iter().map(|(_, listing)| listing.total).sum::<usize>(),
        "bans": bans[..ROWS.min(bans.len())],
        "bansTotal": bans.len(),
    }))
}
