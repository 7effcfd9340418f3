//! Finds the rules on failures that cannot tell a failure from a success, as when a site answers both with 200.

use super::WebAcl;
use crate::rate::failure::{Answers, Failure};
use crate::store::Shared;
use crate::terminal::quoted;
use crate::wire;

impl WebAcl {
    fn failure_tests(&self) -> impl Iterator<Item = (&str, &Failure)> {
        self.named_rate_statements()
            .filter_map(|(name, it)| Some((name, it.options.as_ref()?.failure.as_ref()?)))
    }

    /// A warning for each such rule, by the answers that this copy of the rules has seen.
    pub fn blind_rules(&self) -> Vec<String> {
        self.failure_tests()
            .filter_map(|(name, failure)| failure.answers.get().warning(&quoted(name)))
            .collect()
    }

    /// Adds this root's answers to the proxy's tally. The root whose answers make a rule look blind logs that.
    pub(crate) fn log_blind_rules(&self, shared: &dyn Shared) {
        for (name, failure) in self.failure_tests() {
            let own = failure.answers.get();
            let Some(reported) = failure.reported.get().filter(|reported| *reported != own) else {
                continue;
            };
            let (mut before, mut after) = Default::default();
            let stored = shared.update(
                &format!("ratewall/1/answers/{:x}", failure.statement_id),
                |mut bytes| {
                    let mut number = || wire::take(&mut bytes).unwrap_or(0);
                    before = Answers {
                        failures: number(),
                        successes: number(),
                    };
                    after = Answers {
                        failures: before
                            .failures
                            .saturating_add(own.failures - reported.failures),
                        successes: before
                            .successes
                            .saturating_add(own.successes - reported.successes),
                    };
                    let mut out = Vec::new();
                    wire::put(&mut out, after.failures);
                    wire::put(&mut out, after.successes);
                    Some(out)
                },
            );
            if stored.is_err() {
                continue;
            }
            let warning = after.warning(&quoted(name));
            let is_settled = warning.is_some() || after.failures > 0 && after.successes > 0;
            failure.reported.set(Some(own).filter(|_| !is_settled));
            if let (Some(warning), None) = (warning, before.warning(name)) {
                log::warn!("ratewall: {warning}");
            }
        }
    }
}
