//! The labels on a request, and AWS's rules for finding them.

use std::borrow::Cow;

use crate::request::NeedsBody;

/// What a `LabelMatchStatement` or a `LabelNamespace` key looks for.
#[derive(Clone, Debug)]
pub(crate) struct LabelKey {
    /// A namespace ends in a colon.
    pub key: String,
    /// The prefix of the web ACL or group in which a short key looks. `None` for a key written in full.
    pub context: Option<String>,
}

impl LabelKey {
    /// Whether the key matches a label, which is given by its full name.
    /// A short key may leave out any number of namespaces after the context.
    pub(crate) fn finds(&self, label: &str) -> bool {
        let is_namespace = self.key.ends_with(':');
        let is_at_start =
            |text: &str| text == self.key || is_namespace && text.starts_with(&self.key);
        let Some(context) = &self.context else {
            return is_at_start(label);
        };
        let local = label.strip_prefix(context.as_str());
        std::iter::successors(local, |rest| Some(rest.split_once(':')?.1)).any(is_at_start)
    }

    /// A label that this key finds, without the prefix that is common to all such labels.
    pub(crate) fn shorten<'a>(&self, label: &'a str) -> &'a str {
        let shared = self.context.as_ref().unwrap_or(&self.key);
        label.strip_prefix(shared.as_str()).unwrap_or(label)
    }
}

/// Labels by their full names, in the order in which rules added them.
#[derive(Default)]
pub(crate) struct Labels<'a> {
    added: Vec<Cow<'a, str>>,
    /// The labels of rules that are waiting for the body, which may still be added.
    undecided: Vec<&'a str>,
}

impl<'a> Labels<'a> {
    /// Adds a label unless the request has it already.
    pub(crate) fn add(&mut self, label: impl Into<Cow<'a, str>>) {
        let label = label.into();
        if !self.added.contains(&label) {
            self.added.push(label);
        }
    }

    /// Notes that a rule which is waiting for the body may add this label.
    pub(crate) fn add_undecided(&mut self, label: &'a str) {
        self.undecided.push(label);
    }

    /// The labels that the request has.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &str> {
        self.added.iter().map(|label| &**label)
    }

    /// Whether the key finds a label. Fails if that depends on a rule which is waiting for the body.
    pub(crate) fn has(&self, key: &LabelKey) -> Result<bool, NeedsBody> {
        if self.iter().any(|label| key.finds(label)) {
            return Ok(true);
        }
        self.ensure_decided(key).map(|()| false)
    }

    /// Every label that the key finds, sorted.
    pub(crate) fn all(&self, key: &LabelKey) -> Result<Vec<&str>, NeedsBody> {
        self.ensure_decided(key)?;
        let mut found: Vec<_> = self.iter().filter(|label| key.finds(label)).collect();
        found.sort_unstable();
        Ok(found)
    }

    fn ensure_decided(&self, key: &LabelKey) -> Result<(), NeedsBody> {
        if self.undecided.iter().any(|label| key.finds(label)) {
            return Err(NeedsBody);
        }
        Ok(())
    }
}
