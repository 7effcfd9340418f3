//! Every AWS object in the input, and how a reference finds one.

use std::cell::Cell;
use std::collections::HashMap;

use serde_json::Value;

use super::spelling;
use crate::report::Report;
use crate::unresolved;

/// WAF Classic's types of object, each with the list that it holds. Its id is the member `<type>Id`.
pub(crate) const CLASSIC_TYPES: [(&str, &str); 11] = [
    ("WebACL", "Rules"),
    ("RuleGroup", "ActivatedRules"),
    ("Rule", "Predicates"),
    ("IPSet", "IPSetDescriptors"),
    ("ByteMatchSet", "ByteMatchTuples"),
    ("SqlInjectionMatchSet", "SqlInjectionMatchTuples"),
    ("GeoMatchSet", "GeoMatchConstraints"),
    ("SizeConstraintSet", "SizeConstraints"),
    ("XssMatchSet", "XssMatchTuples"),
    ("RegexMatchSet", "RegexMatchTuples"),
    ("RegexPatternSet", "RegexPatternStrings"),
];

/// Each `Type` of a Classic predicate, and the type of set that its `DataId` names.
pub(crate) const PREDICATE_TYPES: [(&str, &str); 7] = [
    ("IPMatch", "IPSet"),
    ("ByteMatch", "ByteMatchSet"),
    ("SqlInjectionMatch", "SqlInjectionMatchSet"),
    ("GeoMatch", "GeoMatchSet"),
    ("SizeConstraint", "SizeConstraintSet"),
    ("XssMatch", "XssMatchSet"),
    ("RegexMatch", "RegexMatchSet"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    WebAcl,
    /// A rule or a statement outside any web ACL.
    Rule,
    RuleGroup,
    IpSet,
    RegexPatternSet,
    Classic(&'static str),
}

impl Kind {
    pub(crate) const CLASSIC_WEB_ACL: Kind = Kind::Classic("WebACL");
    pub(crate) const CLASSIC_RULE: Kind = Kind::Classic("Rule");

    pub(crate) fn classic(name: &str) -> Option<Kind> {
        CLASSIC_TYPES
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(name, _)| Kind::Classic(name))
    }

    pub(crate) fn noun(self) -> String {
        match self {
            Kind::WebAcl => "web ACL".to_owned(),
            Kind::Rule => "rule".to_owned(),
            Kind::RuleGroup => "rule group".to_owned(),
            Kind::IpSet => "IP set".to_owned(),
            Kind::RegexPatternSet => "regex pattern set".to_owned(),
            Kind::Classic(name) => format!("Classic {name}"),
        }
    }
}

/// A web ACL, rule, rule group or set.
pub(crate) struct Object {
    pub kind: Kind,
    /// The name of the file that defines it.
    pub file: String,
    /// Its logical id in a template, or Classic's id.
    pub id: Option<String>,
    pub body: Value,
    /// The name of its CloudFormation condition, if that is false.
    pub disabled_by: Option<String>,
    /// Whether the result includes it.
    pub is_used: Cell<bool>,
}

impl Object {
    pub(crate) fn new(kind: Kind, file: &str, mut body: Value) -> Object {
        spelling::normalize(&mut body);
        Object {
            kind,
            file: file.to_owned(),
            id: None,
            body,
            disabled_by: None,
            is_used: Cell::new(false),
        }
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.body["Name"].as_str()
    }

    pub(crate) fn name_or_id(&self) -> &str {
        self.name().or(self.id.as_deref()).unwrap_or(&self.file)
    }

    pub(crate) fn has_id(&self, id: &str) -> bool {
        self.ids().any(|known| known == id)
    }

    fn ids(&self) -> impl Iterator<Item = &str> {
        let in_body = ["ARN", "Id"].map(|member| self.body[member].as_str());
        in_body.into_iter().chain([self.id.as_deref()]).flatten()
    }

    pub(crate) fn title(&self) -> String {
        format!("{} {}", self.kind.noun(), self.name_or_id())
    }

    /// Its line in the list of choices for `--web-acl`.
    pub(crate) fn list_entry(&self) -> String {
        let handle = self.id.as_deref().unwrap_or(self.name_or_id());
        format!("{handle}  ({}, in {})", self.title(), self.file)
    }

    /// Returns the body for use in the result, and reports the values in it that are still missing.
    pub(crate) fn use_body(&self, report: &mut Report) -> Value {
        self.is_used.set(true);
        unresolved::find_in(&self.body)
            .into_iter()
            .for_each(|missing| report.add_missing_value(missing));
        self.body.clone()
    }
}

#[derive(Default)]
pub(crate) struct Catalog {
    objects: Vec<Object>,
    by_id: Index,
    by_name: Index,
    /// What is switched off or was not read, as the reasons why there may be no web ACL.
    pub absences: Vec<String>,
}

/// The positions in [`Catalog::objects`] of those of each kind and key.
type Index = HashMap<(Kind, String), Vec<usize>>;

impl Catalog {
    pub(crate) fn add(&mut self, object: Object) {
        let enter = |index: &mut Index, key: &str| {
            let positions = index.entry((object.kind, key.to_owned())).or_default();
            positions.push(self.objects.len());
        };
        object.ids().for_each(|id| enter(&mut self.by_id, id));
        if let Some(name) = object.name() {
            enter(&mut self.by_name, name);
        }
        self.objects.push(object);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.objects.is_empty()
    }

    pub(crate) fn of(&self, kind: Kind) -> impl Iterator<Item = &Object> {
        self.objects
            .iter()
            .filter(move |object| object.kind == kind)
    }

    pub(crate) fn unused(&self) -> impl Iterator<Item = &Object> {
        self.objects
            .iter()
            .filter(|object| !object.is_used.get() && object.disabled_by.is_none())
    }

    /// Finds an object by id or ARN, else by name. One in `file`, which holds the reference, is preferred.
    pub(crate) fn find(
        &self,
        kind: Kind,
        reference: &str,
        file: &str,
    ) -> Result<Option<&Object>, String> {
        let name = name_in(reference);
        let positions = self.by_id.get(&(kind, reference.to_owned()));
        let positions = positions.or_else(|| self.by_name.get(&(kind, name.to_owned())));
        let positions = positions.into_iter().flatten();
        let mut found: Vec<_> = positions.map(|position| &self.objects[*position]).collect();
        if found.iter().any(|object| object.file == file) {
            found.retain(|object| object.file == file);
        }
        match found[..] {
            [first, ref others @ ..]
                if let Some(other) = others
                    .iter()
                    .find(|other| !std::ptr::eq(**other, first) && other.body != first.body) =>
            {
                Err(format!(
                    "{} and {} each have a different {} {name}; give only one",
                    first.file,
                    other.file,
                    kind.noun()
                ))
            }
            _ => Ok(found.first().copied()),
        }
    }
}

/// The name in an ARN, which ends in `/NAME/ID`. Anything else is a name already.
pub(crate) fn name_in(reference: &str) -> &str {
    reference
        .rsplit('/')
        .nth(1)
        .filter(|_| reference.starts_with("arn:"))
        .unwrap_or(reference)
}
