//! Bans one instance, which an operator names by its key or by its id.

use serde_json::json;

use super::{Call, Failure};
use crate::acl::ActionKind;
use crate::store::{Event, Ledger, Unavailable};
use crate::{SECOND, json_line};

const MAX_SECONDS: u32 = 366 * 86_400;

impl Call<'_> {
    /// The ban applies the action of the rule's highest tier that blocks, or else of its highest tier.
    pub(super) fn ban(&mut self) -> Result<String, Failure> {
        let rule = self.rule()?;
        let seconds = self
            .parameter("seconds")
            .and_then(|digits| str::from_utf8(&digits).ok()?.parse().ok());
        let seconds = seconds.filter(|seconds| (1..=MAX_SECONDS).contains(seconds));
        let seconds = seconds.ok_or(Failure(
            400,
            "give the ban's length with ?seconds=N, from 1 second to 366 days",
        ))?;
        let values = self.key_values(&rule)?;
        let key = match self.listed_key_with_id(&rule, &values)? {
            Some(key) => key,
            None => rule.key_of_request_with(&values).ok_or(Failure(
                400,
                "that is neither a key of this rule nor the id of an instance that it is limiting",
            ))?,
        };
        let blocking = rule
            .outcomes
            .iter()
            .rposition(|tier| tier.action.kind() == ActionKind::Block);
        let tier = blocking.unwrap_or(rule.outcomes.len().saturating_sub(1));
        let standing = self
            .store
            .count(self.now, &mut Ledger::default(), |counting| {
                counting.add(
                    &rule.statement.policy,
                    key.as_bytes(),
                    Event::Ban { tier, seconds },
                )
            });
        let until = standing.ok_or(Unavailable)?.clear_at;
        let id = self.admin.instance_id(&rule, key.as_bytes());
        self.admin.banned.update(|count| count + 1);
        log::info!(
            "ratewall: banned the instance {id} of the rule {} for {seconds} seconds",
            rule.name
        );
        Ok(json_line::to_string(&json!({
            "Banned": id,
            "Action": rule.action_of(tier).map(ActionKind::name),
            "Shadow": self.acl.is_shadow,
            "Until": until.div_ceil(SECOND),
            "SecondsLeft": until.saturating_sub(self.now).div_ceil(SECOND),
        })))
    }
}
