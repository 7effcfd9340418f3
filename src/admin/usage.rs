//! `usage` and `totals`: what one instance has used of its limit, and what all keys have used of a quota.

use serde_json::{Value, json};

use super::instance_key::readings;
use super::{Call, Failure, RateRule};
use crate::rate::key::InstanceKey;
use crate::store::Usage;
use crate::{SECOND, json_line};

impl Call<'_> {
    pub(super) fn usage(&mut self) -> Result<String, Failure> {
        let rule = self.rule()?;
        let values = self.key_values(&rule)?;
        let as_sent = rule.key_of_request_with(&values);
        let mut usages = Vec::new();
        for key in readings(&rule, &values).into_iter().chain(as_sent) {
            usages.push((
                self.store
                    .usage(&rule.statement.policy, key.as_bytes(), self.now)?,
                key,
            ));
        }
        let most_used = usages
            .into_iter()
            .max_by_key(|(it, _)| (it.is_banned, it.count, it.last_period));
        let (usage, key) = most_used.ok_or(Failure(400, "that is not a key of this rule"))?;
        let mut answer = self.describe_usage(&rule, &key, &usage);
        if let Some(members) = answer.as_object_mut() {
            members.insert("Fleet".into(), self.fleet_of(&rule).into());
        }
        Ok(json_line::to_string(&answer))
    }

    pub(super) fn totals(&mut self) -> Result<String, Failure> {
        let rule = self.rule()?;
        let policy = &rule.statement.policy;
        if !policy.window.calendar {
            return Err(Failure(
                400,
                "only a rule with a calendar period keeps every key; give a key, or ask for the limited ones",
            ));
        }
        let totals = self
            .store
            .totals(policy, self.number("page").unwrap_or(0), self.now)?;
        let describe =
            |(key, usage)| self.describe_usage(&rule, &InstanceKey::from_bytes(key), &usage);
        let keys = Vec::from_iter(totals.keys.into_iter().map(describe));
        Ok(json_line::to_string(&json!({
            "Totals": keys,
            "NextPage": totals.next_page,
            "PeriodStart": policy.window.stamp(self.now) / SECOND,
            "Fleet": self.fleet_of(&rule),
        })))
    }

    /// Proxies that give the same fleet each have the whole count, which must then not be summed.
    fn fleet_of(&self, rule: &RateRule) -> Option<String> {
        let key = self.acl.fleet.as_ref()?.key.as_ref();
        key.filter(|_| !rule.statement.policy.is_concurrent())
            .map(|key| format!("{:016x}", key.id()))
    }

    fn describe_usage(&mut self, rule: &RateRule, key: &InstanceKey, usage: &Usage) -> Value {
        let redaction = &self.acl.logging.redaction;
        redaction.share_key(self.store);
        json!({
            "Id": self.admin.instance_id(rule, key.as_bytes()),
            "Key": redaction.key(&rule.statement.parts, key),
            "Count": usage.count,
            "Limit": usage.limit,
            "Remaining": if usage.is_banned { 0 } else { usage.limit.saturating_sub(usage.count) },
            "ResetsIn": usage.resets_at.saturating_sub(self.now).div_ceil(SECOND),
            "Banned": usage.is_banned,
            "LastPeriod": usage.last_period,
        })
    }
}
