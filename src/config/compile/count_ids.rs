//! The ids under which rules store their counts. Counts outlive a reload, and a new binary, for as
//! long as the id stays the same. So nothing here may change without a former id that finds them.

use serde_json::{Value, json};
use siphasher::sip::SipHasher13;

use super::{Compiler, Owner};
use crate::acl::SHADOW_MARK;
use crate::config::json::canonical;
use crate::config::model::{RateBasedStatement, WindowType};
use crate::config::problem::{Path, Problem};
use crate::rate::RateStatement;
use crate::rate::part::{KeyPart, Text};

const LIMITS: [&str; 3] = ["Limit", "LimitOverrides", "LimitHeader"];

/// The id of a web ACL's rule with this rate statement and without `KeepCounts`.
/// `ignores_limits` is `Settings.KeepCountsOnLimitChange`.
pub fn count_id(web_acl: &str, rule: &str, statement: &Value, ignores_limits: bool) -> u64 {
    let left_out = if ignores_limits { &LIMITS[..] } else { &[] };
    id_of(&[web_acl, rule], Some(&without(statement, left_out)), false)
}

fn without(statement: &Value, left_out: &[&str]) -> Value {
    let members = statement.as_object().into_iter().flatten();
    let kept = members.filter(|(name, _)| !left_out.contains(&name.as_str()));
    Value::Object(
        kept.map(|(name, value)| (name.clone(), value.clone()))
            .collect(),
    )
}

fn id_of(names: &[&str], statement: Option<&Value>, is_shadow: bool) -> u64 {
    let mut identity = String::new();
    canonical(&names.iter().copied().collect(), &mut identity);
    if let Some(statement) = statement {
        canonical(statement, &mut identity);
    }
    if is_shadow {
        identity.push_str(SHADOW_MARK);
    }
    SipHasher13::new().hash(identity.as_bytes())
}

impl Compiler<'_> {
    /// A hash of the rule's names and its whole statement.
    pub(super) fn policy_id(&self, statement: &Path, rule: &str, owner: &Owner) -> u64 {
        self.id_with(statement.find(self.document.root), rule, owner)
    }

    fn id_with(&self, statement: Option<&Value>, rule: &str, owner: &Owner) -> u64 {
        let is_shadow = self.document.settings.1.shadow == Some(true);
        id_of(&[&owner.names[..], &[rule]].concat(), statement, is_shadow)
    }

    /// The id of a rule that keeps its counts through edits, and then the ids that it may have had
    /// before. Empty for any other rule.
    pub(super) fn lasting_ids(
        &self,
        (path, rule): (&Path, &str),
        given: &RateBasedStatement,
        compiled: &RateStatement,
        owner: &Owner,
    ) -> Result<Vec<u64>, Problem> {
        let written = path.find(self.document.root);
        let id_without = |left_out: &[&str]| {
            self.id_with(
                written.map(|it| without(it, left_out)).as_ref(),
                rule,
                owner,
            )
        };
        let ignores_limits = self.document.settings.1.keep_counts_on_limit_change == Some(true);
        let is_concurrent = given.window_type == Some(WindowType::Concurrent);
        let window = compiled.policy.window;
        if !given
            .keep_counts
            .unwrap_or(window.calendar || is_concurrent)
        {
            path.member("FormerId")
                .ensure(given.former_id.is_none(), "this needs KeepCounts")?;
            return Ok(Vec::from_iter(
                ignores_limits
                    .then(|| [id_without(&LIMITS), compiled.policy.id])
                    .into_iter()
                    .flatten(),
            ));
        }
        // A change of spelling, such as ignoring case, leaves most clients' keys as they were.
        let lasting = json!([
            Vec::from_iter(compiled.parts.iter().map(source_of)),
            compiled.distinct.as_ref().map(source_of),
            [
                window.seconds,
                u32::from(window.fixed),
                u32::from(window.calendar),
                u32::from(is_concurrent)
            ],
        ]);
        let mut ids = vec![self.id_with(Some(&lasting), rule, owner)];
        match &given.former_id {
            // A live filter may still be using that id.
            Some(_) if self.document.settings.1.shadow == Some(true) => {}
            Some(digits) => match u64::from_str_radix(digits, 16) {
                Ok(id) => ids.push(id),
                Err(_) => {
                    return path
                        .member("FormerId")
                        .fail("expected 16 hexadecimal digits");
                }
            },
            None => {
                ids.push(id_without(&["KeepCounts"]));
                ids.extend(
                    ignores_limits.then(|| id_without(&[&LIMITS[..], &["KeepCounts"]].concat())),
                );
            }
        }
        Ok(ids)
    }
}

/// Where a key's value comes from, whatever is then done to it.
fn source_of(part: &KeyPart) -> Value {
    match part {
        KeyPart::Session(parts) => parts.iter().map(source_of).collect(),
        KeyPart::Text(Text::PathSegment(index), _) => json!(index),
        part => json!(part.logged_as()),
    }
}
