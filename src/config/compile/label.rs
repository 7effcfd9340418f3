//! Labels: their prefixes, and whether any rule adds the one that another looks for.

use std::collections::BTreeSet;

use super::settings::Fact;
use super::{Compiler, Owner};
use crate::config::document::Document;
use crate::config::json::each_string;
use crate::config::model::{LabelScope, Named, OrString};
use crate::config::problem::{Path, Problem};
use crate::statement::label::LabelKey;
use crate::terminal::quoted;

/// The most labels in a web ACL, counting each reference to a group separately. A request's labels are searched
/// linearly.
const MAX_LABELS: usize = 10_000;
/// After this many comparisons of a key with a label, further keys are not checked. That can only lose a warning.
const MAX_COMPARISONS: usize = 200_000;

/// The labels that the rules compiled so far can add.
#[derive(Default)]
pub(crate) struct KnownLabels {
    labels: BTreeSet<String>,
    /// Namespaces whose labels depend on the request.
    namespaces: BTreeSet<String>,
    /// How many labels rules have declared, including repeats.
    declared: usize,
    comparisons: usize,
}

impl KnownLabels {
    /// Records a label by its full name.
    pub(crate) fn add(&mut self, label: &str) {
        self.labels.insert(label.into());
    }

    /// Records that any label in this namespace may be added.
    pub(crate) fn add_namespace(&mut self, namespace: &str) {
        self.namespaces.insert(namespace.into());
    }

    fn can_satisfy(&mut self, key: &LabelKey) -> bool {
        self.comparisons += self.labels.len();
        if self.comparisons > MAX_COMPARISONS {
            return true;
        }
        let overlaps = |namespace: &String| {
            key.context.is_none() && key.key.starts_with(namespace) || key.finds(namespace)
        };
        self.namespaces.iter().any(overlaps) || self.labels.iter().any(|label| key.finds(label))
    }
}

/// The AWS account number for label prefixes: the web ACL's own, or else the one in its fully qualified label keys,
/// so that those keys match as they did in AWS.
pub(crate) fn account(document: &Document) -> String {
    let acl = &document.acl;
    let mut candidates = Vec::new();
    candidates.extend(
        acl.label_namespace
            .as_ref()
            .and_then(|prefix| prefix.split(':').nth(1)),
    );
    candidates.extend(acl.arn.as_ref().and_then(|arn| arn.split(':').nth(4)));
    each_string(document.root, "", &mut |name, text| {
        let rest = text
            .strip_prefix("awswaf:")
            .filter(|_| name == "Key" || name == "Namespace");
        candidates.extend(rest.and_then(|rest| rest.split(':').next()));
    });
    let is_account =
        |text: &&str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    candidates
        .into_iter()
        .find(is_account)
        .unwrap_or("000000000000")
        .into()
}

impl Compiler<'_> {
    /// The `LabelNamespace` that is given, or else the one that AWS would assign.
    pub(super) fn label_prefix(&self, given: &Option<String>, kind: &str, name: &str) -> String {
        match given {
            Some(prefix) => format!("{}:", prefix.trim_end_matches(':')),
            None => format!("awswaf:{}:{kind}:{name}:", self.account),
        }
    }

    /// The `RuleLabels` of the rule or tier at `path`, by their full names.
    pub(super) fn rule_labels(
        &mut self,
        path: &Path,
        labels: &[OrString<Named>],
        owner: &Owner,
    ) -> Result<Vec<String>, Problem> {
        let mut full_names = Vec::new();
        for (path, label) in path.items("RuleLabels", labels) {
            self.labels.declared += 1;
            let message = format_args!("more labels than the limit of {MAX_LABELS}");
            path.ensure(self.labels.declared <= MAX_LABELS, message)?;
            let name = checked(&path, label.as_str())?;
            path.ensure(
                !name.ends_with(':'),
                "a label ends in its name, not in a colon",
            )?;
            full_names.push(format!("{}{name}", owner.label_prefix));
        }
        self.labels.labels.extend(full_names.iter().cloned());
        Ok(full_names)
    }

    /// Compiles a key, and warns if no earlier rule adds a label that it would find.
    pub(super) fn label_key(
        &mut self,
        path: &Path,
        key: &str,
        scope: LabelScope,
        owner: &Owner,
    ) -> Result<LabelKey, Problem> {
        let is_namespace = scope == LabelScope::Namespace;
        let mut key = checked(path, key)?.to_owned();
        if key.ends_with(':') {
            path.ensure(
                is_namespace,
                "this ends in a colon, so set Scope to \"NAMESPACE\"",
            )?;
        } else if is_namespace {
            key.push(':');
        }
        let context = (!key.starts_with("awswaf:")).then(|| owner.label_prefix.clone());
        let key = LabelKey { key, context };
        if !self.labels.can_satisfy(&key) {
            let hint = match key.context {
                Some(_) => {
                    "; one from a rule group or from AWS must be written in full, from \"awswaf:\""
                }
                None => "",
            };
            let message = format!(
                "no earlier rule adds a label that {} finds{hint}",
                quoted(&key.key)
            );
            self.warn(path, message);
        } else if key.key.contains("ip:geo:region:")
            && let Some(message) = self.lack_of(Fact::Region)
        {
            self.warn(path, format!("every region will be XX; {message}"));
        }
        Ok(key)
    }
}

fn checked<'a>(path: &Path, label: &'a str) -> Result<&'a str, Problem> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-:".contains(&byte);
    let is_label = (1..=1024).contains(&label.len()) && label.bytes().all(is_allowed);
    let message = format_args!(
        "{} cannot be a label; use letters, digits, and _ - :",
        quoted(label)
    );
    path.ensure(is_label, message).map(|()| label)
}
