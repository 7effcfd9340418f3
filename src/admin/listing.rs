//! The instances that a rule is acting on.

use serde::Serialize;
use serde_json::json;

use super::job::{Job, Step, later};
use super::{Admin, Call, Failure, RateRule, Served};
use crate::acl::{ActionKind, WebAcl};
use crate::logging::Redaction;
use crate::rate::key::{InstanceKey, Value};
use crate::store::{Limited, Scan};
use crate::{Micros, SECOND, json_line};

/// How many instances one step writes out.
const INSTANCES_IN_STEP: usize = 200;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Instances,
    /// The answer of AWS's GetRateBasedStatementManagedKeys.
    ManagedKeys,
}

/// A listing that is made in short steps: first the table is read, and then the answer is written.
struct Listing {
    /// See [`RateRule::position`].
    rule: usize,
    format: Format,
    now: Micros,
    scan: Scan,
    /// The items of the answer's JSON arrays so far. Only managed keys use the second, for IPv6.
    arrays: [String; 2],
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
            "Period": self.statement.policy.window.period().map(|it| it.name().to_uppercase()),
        })
    }
}

impl Call<'_> {
    pub(super) fn list(&mut self, format: Format) -> Result<Served, Failure> {
        let rule = self.rule()?;
        if format == Format::ManagedKeys && !rule.statement.is_by_address() {
            let why = "this rule does not count by address alone; ask for its instances instead";
            return Err(Failure(400, why));
        }
        Ok(later(Listing {
            rule: rule.position(self.acl),
            format,
            now: self.now,
            scan: self.store.begin_scan()?,
            arrays: Default::default(),
        }))
    }
}

impl Job for Listing {
    fn step(&mut self, step: Step) -> Result<Option<String>, Failure> {
        let rule = step.rule(self.rule)?;
        let Step {
            admin, acl, store, ..
        } = step;
        if !store.continue_scan(&mut self.scan, &rule.statement.policy, self.now)? {
            return Ok(None);
        }
        let redaction = &acl.logging.redaction;
        redaction.share_key(store);
        for _ in 0..INSTANCES_IN_STEP {
            match self.scan.take_heaviest() {
                Some(limited) => self.write(admin, redaction, &rule, limited),
                None => return Ok(Some(self.answer(acl, &rule))),
            }
        }
        Ok(None)
    }
}

impl Listing {
    fn write(&mut self, admin: &Admin, redaction: &Redaction, rule: &RateRule, limited: Limited) {
        let [first, second] = &mut self.arrays;
        let (array, item) = match self.format {
            Format::Instances => match self::instance(admin, redaction, rule, limited, self.now) {
                Some(instance) => (first, json_line::to_string(&instance)),
                None => return,
            },
            Format::ManagedKeys => match InstanceKey::from_bytes(limited.key).values().next() {
                Some(Value::Address(network)) if network.addr().is_ipv4() => {
                    (first, format!("\"{network}\""))
                }
                Some(Value::Address(network)) => (second, format!("\"{network}\"")),
                _ => return,
            },
        };
        if !array.is_empty() {
            array.push(',');
        }
        array.push_str(&item);
    }

    fn answer(&self, acl: &WebAcl, rule: &RateRule) -> String {
        let [first, second] = &self.arrays;
        match self.format {
            Format::Instances => format!(
                r#"{{"Rule":{},"Shadow":{},"Total":{},"Instances":[{first}]}}"#,
                json_line::to_string(&rule.describe()),
                acl.is_shadow,
                self.scan.total(),
            ),
            Format::ManagedKeys => format!(
                r#"{{"ManagedKeysIPV4":{{"Addresses":[{first}],"IPAddressVersion":"IPV4"}},"ManagedKeysIPV6":{{"Addresses":[{second}],"IPAddressVersion":"IPV6"}}}}"#
            ),
        }
    }
}

fn instance(
    admin: &Admin,
    redaction: &Redaction,
    rule: &RateRule,
    Limited {
        key,
        standing,
        limit,
    }: Limited,
    now: Micros,
) -> Option<Instance> {
    let (key, tier) = (InstanceKey::from_bytes(key), standing.passed?);

    let is_partial = |value| matches!(value, Value::Text { start, is_cut } if is_cut || str::from_utf8(start).is_err());
    Some(Instance {
        id: admin.instance_id(rule, key.as_bytes()),
        key: redaction.key(&rule.statement.parts, &key),
        partial: key.values().any(is_partial),
        count: standing.count,
        limit,
        action: rule.action_of(tier)?.name(),
        banned: standing.banned,
        until: standing.clear_at.div_ceil(SECOND),
        seconds_left: standing.clear_at.saturating_sub(now).div_ceil(SECOND),
    })
}
