//! Releases one instance, which an operator names by its key or by its id.

use serde_json::json;

use super::instance_key::readings;
use super::{Call, Failure, RateRule};
use crate::json_line;
use crate::rate::key::InstanceKey;

impl Call<'_> {
    pub(super) fn release(&mut self) -> Result<String, Failure> {
        let rule = self.rule()?;
        let values = self.key_values(&rule)?;
        let mut key = self.release_first(&rule, readings(&rule, &values))?;
        if key.is_none() {
            let listed = self.listed_key_with_id(&rule, &values)?;
            key = self.release_first(&rule, listed)?;
        }
        let key = key.ok_or(Failure(404, "this proxy is not limiting that instance"))?;
        let id = self.admin.instance_id(&rule, key.as_bytes());
        self.admin.released.update(|count| count + 1);
        log::info!(
            "ratewall: released the instance {id} of the rule {}",
            rule.name
        );
        Ok(json_line::to_string(&json!({ "Released": id })))
    }

    /// Releases each key in turn until one was limited, and returns that one.
    fn release_first(
        &mut self,
        rule: &RateRule,
        keys: impl IntoIterator<Item = InstanceKey>,
    ) -> Result<Option<InstanceKey>, Failure> {
        for key in keys {
            if self
                .store
                .release(&rule.statement.policy, key.as_bytes(), self.now)?
            {
                return Ok(Some(key));
            }
        }
        Ok(None)
    }
}
