//! Kubernetes' syntax for names and labels, checked here so that a mistake is not first seen in a cluster.

const MAX_NAME: usize = 253;
const MAX_NAMESPACE: usize = 63;
const MAX_LABEL: usize = 63;

/// One `KEY=VALUE` of a selector.
#[derive(Clone)]
pub(super) struct Label {
    /// With its prefix, if it has one, as in `app.kubernetes.io/name`.
    pub key: String,
    /// May be empty.
    pub value: String,
}

/// The name of an object: a DNS subdomain.
pub(super) fn object_name(text: &str) -> Result<String, &'static str> {
    if text.len() > MAX_NAME || !text.split('.').all(is_dns_label) {
        return Err(
            "Kubernetes takes up to 253 lower-case letters and digits, with dashes or single dots between them",
        );
    }
    Ok(text.to_owned())
}

/// The name of a namespace: a DNS label.
pub(super) fn namespace(text: &str) -> Result<String, &'static str> {
    if text.len() > MAX_NAMESPACE || !is_dns_label(text) {
        return Err(
            "Kubernetes takes up to 63 lower-case letters and digits, with dashes between them",
        );
    }
    Ok(text.to_owned())
}

/// A label that a pod can have. Istio accepts some others, and then selects no pod.
pub(super) fn label(text: &str) -> Result<Label, &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE")?;
    let is_key = match key.split_once('/') {
        Some((prefix, name)) => object_name(prefix).is_ok() && is_label_text(name),
        None => is_label_text(key),
    };
    if !is_key {
        return Err(
            "a label's key has up to 63 letters and digits, with - _ or . between them, after an optional prefix such as example.com/",
        );
    }
    if !value.is_empty() && !is_label_text(value) {
        return Err(
            "a label's value has up to 63 letters and digits, with - _ or . between them, and no wildcard",
        );
    }
    Ok(Label {
        key: key.to_owned(),
        value: value.to_owned(),
    })
}

fn is_dns_label(text: &str) -> bool {
    is_alphanumeric_with(text, &['-']) && !text.contains(char::is_uppercase)
}

fn is_label_text(text: &str) -> bool {
    text.len() <= MAX_LABEL && is_alphanumeric_with(text, &['-', '_', '.'])
}

/// Whether `text` is ASCII letters and digits, with `separators` allowed anywhere but at its ends.
pub(super) fn is_alphanumeric_with(text: &str, separators: &[char]) -> bool {
    let is_allowed =
        |character: char| character.is_ascii_alphanumeric() || separators.contains(&character);
    !text.is_empty() && text.chars().all(is_allowed) && text.trim_matches(separators) == text
}
