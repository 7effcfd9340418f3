//! Bans one instance, which an operator names by its key or by its id.

use serde_json::json;

use super::job::Step;
use super::{Call, Failure, RateRule, Served};
use crate::acl::ActionKind;
use crate::rate::key::InstanceKey;
use crate::store::{Event, Ledger, Unavailable};
use crate::{Micros, SECOND, json_line};

const MAX_SECONDS: u64 = 366 * 86_400;

impl Call<'_> {
    pub(super) fn ban(&mut self) -> Result<Served, Failure> {
        let (rule, seconds, now) = (self.rule()?, self.ban_seconds()?, self.now);
        if rule.statement.policy.window.calendar {
            return Err(Failure(
                400,
                "a ban would erase this quota's total; ban the key in another rule",
            ));
        }
        let values = self.key_values(&rule)?;
        let by_values = rule.key_of_request_with(&values);
        let ban = move |step: Step, rule: &RateRule, by_id: Option<InstanceKey>| {
            let why =
                "that is neither a key of this rule nor the id of an instance that it is limiting";
            let key = by_id.or(by_values.clone()).ok_or(Failure(400, why))?;
            let now = step.now.unwrap_or(now);
            start_ban(step, rule, &key, seconds, now)
        };
        self.with_instance_by_id(&rule, &values, Box::new(ban))
    }

    pub(super) fn ban_seconds(&self) -> Result<u32, Failure> {
        let seconds = self
            .number("seconds")
            .filter(|seconds| (1..=MAX_SECONDS).contains(seconds));
        let why = "give the ban's length with ?seconds=N, from 1 second to 366 days";
        seconds
            .map(|seconds| seconds as u32)
            .ok_or(Failure(400, why))
    }
}

/// The ban applies the action of the rule's highest tier that blocks, or else of its highest tier.
fn start_ban(
    Step {
        admin, acl, store, ..
    }: Step,
    rule: &RateRule,
    key: &InstanceKey,
    seconds: u32,
    now: Micros,
) -> Result<String, Failure> {
    let blocking = rule
        .outcomes
        .iter()
        .rposition(|tier| tier.action.kind() == ActionKind::Block);
    let tier = blocking.unwrap_or(rule.outcomes.len().saturating_sub(1));
    let standing = store.count(now, &mut Ledger::default(), |counting| {
        counting.add(
            &rule.statement.policy,
            key.as_bytes(),
            Event::Ban { tier, seconds },
        )
    });
    let until = standing.ok_or(Unavailable)?.clear_at;
    let id = admin.instance_id(rule, key.as_bytes());
    admin.banned.update(|count| count + 1);
    log::info!(
        "ratewall: banned the instance {id} of the rule {} for {seconds} seconds",
        rule.name
    );
    Ok(json_line::to_string(&json!({
        "Banned": id,
        "Action": rule.action_of(tier).map(ActionKind::name),
        "Shadow": acl.is_shadow,
        "Until": until.div_ceil(SECOND),
        "SecondsLeft": until.saturating_sub(now).div_ceil(SECOND),
    })))
}
