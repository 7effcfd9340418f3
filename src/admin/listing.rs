//! The instances that a rule is acting on.

use serde::Serialize;
use serde_json::json;

use super::{Call, Failure, RateRule};
use crate::acl::ActionKind;
use crate::rate::key::{InstanceKey, Value};
use crate::store::Limited;
use crate::{SECOND, json_line};

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Instances {
    rule: serde_json::Value,
    shadow: bool,
    total: u64,
    instances: Vec<Instance>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Instance {
    id: String,
    key: Vec<String>,
    /// Whether `key` shows less than the values: they were too long, or not UTF-8.
    partial: bool,
    count: u64,
    limit: u64,
    action: &'static str,
    banned: bool,
    until: u64,
    seconds_left: u64,
}

impl RateRule<'_> {
    /// The action that takes effect when this tier is passed.
    pub(super) fn action_of(&self, tier: usize) -> Option<ActionKind> {
        let action = self.outcomes.get(tier)?.action.kind();
        Some(if self.only_counts {
            ActionKind::Count
        } else {
            action
        })
    }

    pub(super) fn describe(&self) -> serde_json::Value {
        let keys = self
            .statement
            .parts
            .iter()
            .map(|part| match part.logged_as() {
                (kind, Some(name)) => json!({ "Type": kind, "Name": name }),
                (kind, None) => json!({ "Type": kind }),
            });
        json!({
            "Name": self.name,
            "Group": self.group,
            "Keys": keys.collect::<Vec<_>>(),
            "Limit": self.statement.policy.lowest(),
            "EvaluationWindowSec": self.statement.policy.window.seconds,
        })
    }
}

impl Call<'_> {
    /// The answer of AWS's GetRateBasedStatementManagedKeys.
    pub(super) fn managed_keys(&mut self) -> Result<String, Failure> {
        let rule = self.rule()?;
        if !rule.statement.is_by_address() {
            let why = "this rule does not count by address alone; ask for its instances instead";
            return Err(Failure(400, why));
        }
        let (mut v4, mut v6) = (Vec::new(), Vec::new());
        for instance in self
            .store
            .limited(&rule.statement.policy, self.now)?
            .instances
        {
            if let Some(Value::Address(network)) =
                InstanceKey::from_bytes(instance.key).values().next()
            {
                let list = if network.addr().is_ipv4() {
                    &mut v4
                } else {
                    &mut v6
                };
                list.push(network.to_string());
            }
        }
        Ok(json_line::to_string(&json!({
            "ManagedKeysIPV4": { "IPAddressVersion": "IPV4", "Addresses": v4 },
            "ManagedKeysIPV6": { "IPAddressVersion": "IPV6", "Addresses": v6 },
        })))
    }

    pub(super) fn instances(&mut self) -> Result<String, Failure> {
        let rule = self.rule()?;
        let listing = self.store.limited(&rule.statement.policy, self.now)?;
        let instances = listing.instances.into_iter();
        Ok(json_line::to_string(&Instances {
            rule: rule.describe(),
            shadow: self.acl.is_shadow,
            total: listing.total,
            instances: instances
                .filter_map(|limited| self.instance(&rule, limited))
                .collect(),
        }))
    }

    fn instance(
        &self,
        rule: &RateRule,
        Limited {
            key,
            standing,
            limit,
        }: Limited,
    ) -> Option<Instance> {
        let (key, tier) = (InstanceKey::from_bytes(key), standing.passed?);

        let is_partial = |value| matches!(value, Value::Text { start, is_cut } if is_cut || str::from_utf8(start).is_err());
        Some(Instance {
            id: self.admin.instance_id(rule, key.as_bytes()),
            key: key.values().map(|value| value.to_string()).collect(),
            partial: key.values().any(is_partial),
            count: standing.count,
            limit,
            action: rule.action_of(tier)?.name(),
            banned: standing.banned,
            until: standing.clear_at.div_ceil(SECOND),
            seconds_left: standing.clear_at.saturating_sub(self.now).div_ceil(SECOND),
        })
    }
}
