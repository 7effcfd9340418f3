//! Releases one instance, which an operator names by its key or by its id.

use serde_json::json;

use super::instance_key::readings;
use super::job::Step;
use super::{Call, Failure, RateRule, Served};
use crate::rate::key::{InstanceKey, Value};
use crate::{Micros, json_line};

impl Call<'_> {
    pub(super) fn release(&mut self) -> Result<Served, Failure> {
        let (rule, now) = (self.rule()?, self.now);
        if rule.statement.policy.window.calendar {
            return Err(Failure(
                400,
                "a release would erase this quota's totals; raise the key's limit with a plan",
            ));
        }
        let values = self.key_values(&rule)?;
        if let Some(answer) = release_first(self.step(), &rule, readings(&rule, &values), now)? {
            return Ok(answer.into());
        }
        let release = move |step: Step, rule: &RateRule, key: Option<InstanceKey>| {
            let now = step.now.unwrap_or(now);
            release_first(step, rule, key, now)?
                .ok_or(Failure(404, "this proxy is not limiting that instance"))
        };
        self.with_instance_by_id(&rule, &values, Box::new(release))
    }
}

/// Releases each key in turn until one was limited, and returns the answer for that one.
fn release_first(
    Step { admin, store, .. }: Step,
    rule: &RateRule,
    keys: impl IntoIterator<Item = InstanceKey>,
    now: Micros,
) -> Result<Option<String>, Failure> {
    for key in keys {
        if !store.release(&rule.statement.policy, key.as_bytes(), now)? {
            continue;
        }
        if let (true, Some(Value::Address(network))) =
            (rule.statement.bans_address, key.values().next())
            && store
                .address_bans
                .find(network.addr(), now)
                .is_some_and(|ban| !ban.is_by_hand)
        {
            let lifted = store.address_bans.lift(&[(network, now)], true)?;
            store.announce_address_bans(&lifted);
        }
        let id = admin.instance_id(rule, key.as_bytes());
        admin.released.update(|count| count + 1);
        log::info!(
            "ratewall: released the instance {id} of the rule {}",
            rule.name
        );
        return Ok(Some(json_line::to_string(&json!({ "Released": id }))));
    }
    Ok(None)
}
