//! Every AWS object in the input, and how a reference finds one.

use std::cell::Cell;

use serde_json::Value;

use super::spelling;
use crate::cloudformation::open;
use crate::report::Report;

/// WAF Classic's types of object, each with the list that it holds. Its id is the member `<type>Id`.
pub const CLASSIC_TYPES: [(&str, &str); 11] = [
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
pub const PREDICATE_TYPES: [(&str, &str); 7] = [
    ("IPMatch", "IPSet"),
    ("ByteMatch", "ByteMatchSet"),
    ("SqlInjectionMatch", "SqlInjectionMatchSet"),
    ("GeoMatch", "GeoMatchSet"),
    ("SizeConstraint", "SizeConstraintSet"),
    ("XssMatch", "XssMatchSet"),
    ("RegexMatch", "RegexMatchSet"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    WebAcl,
    /// A rule or a statement outside any web ACL.
    Rule,
    RuleGroup,
    IpSet,
    RegexPatternSet,
    Classic(&'static str),
}

impl Kind {
    pub const CLASSIC_WEB_ACL: Kind = Kind::Classic("WebACL");
    pub const CLASSIC_RULE: Kind = Kind::Classic("Rule");

    pub fn classic(name: &str) -> Option<Kind> {
        CLASSIC_TYPES
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(name, _)| Kind::Classic(name))
    }

    pub fn noun(self) -> String {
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

pub struct Object {
    pub kind: Kind,
    pub origin: String,
    /// Its logical id in a template, or Classic's id.
    pub id: Option<String>,
    pub body: Value,
    /// The condition that keeps CloudFormation from creating it.
    pub switched_off: Option<String>,
    pub used: Cell<bool>,
}

impl Object {
    pub fn new(kind: Kind, origin: &str, mut body: Value) -> Object {
        spelling::tidy(&mut body);
        Object {
            kind,
            origin: origin.to_owned(),
            id: None,
            body,
            switched_off: None,
            used: Cell::new(false),
        }
    }

    pub fn name(&self) -> Option<&str> {
        self.body["Name"].as_str()
    }

    pub fn name_or_id(&self) -> &str {
        self.name().or(self.id.as_deref()).unwrap_or(&self.origin)
    }

    pub fn has_id(&self, id: &str) -> bool {
        self.id.as_deref() == Some(id) || self.body["ARN"] == id || self.body["Id"] == id
    }

    pub fn title(&self) -> String {
        format!("{} {}", self.kind.noun(), self.name_or_id())
    }

    /// A line that tells it from others.
    pub fn choice(&self) -> String {
        let handle = self.id.as_deref().unwrap_or(self.name_or_id());
        format!("{handle}  ({}, in {})", self.title(), self.origin)
    }

    /// Takes it into the result, which then depends on whatever its template left open.
    pub fn open(&self, report: &mut Report) -> Value {
        self.used.set(true);
        open::within(&self.body)
            .into_iter()
            .for_each(|need| report.need(need));
        self.body.clone()
    }
}

#[derive(Default)]
pub struct Catalog {
    objects: Vec<Object>,
}

impl Catalog {
    pub fn add(&mut self, object: Object) {
        self.objects.push(object);
    }

    pub fn is_empty(&self) -> bool {
        self.objects.is_empty()
    }

    pub fn of(&self, kind: Kind) -> impl Iterator<Item = &Object> {
        self.objects
            .iter()
            .filter(move |object| object.kind == kind)
    }

    pub fn unused(&self) -> impl Iterator<Item = &Object> {
        self.objects
            .iter()
            .filter(|object| !object.used.get() && object.switched_off.is_none())
    }

    /// By id or ARN, else by name. The file `origin`, which holds the reference, goes first.
    pub fn find(
        &self,
        kind: Kind,
        reference: &str,
        origin: &str,
    ) -> Result<Option<&Object>, String> {
        let name = name_in(reference);
        let mut found: Vec<_> = self
            .of(kind)
            .filter(|object| object.has_id(reference))
            .collect();
        if found.is_empty() {
            found.extend(self.of(kind).filter(|object| object.name() == Some(name)));
        }
        if found.iter().any(|object| object.origin == origin) {
            found.retain(|object| object.origin == origin);
        }
        match found[..] {
            [first, ..]
                if let Some(other) = found.iter().find(|other| other.body != first.body) =>
            {
                Err(format!(
                    "{} and {} each have a different {} {name}; give only one",
                    first.origin,
                    other.origin,
                    kind.noun()
                ))
            }
            _ => Ok(found.first().copied()),
        }
    }
}

/// The name in an ARN, which ends in `/NAME/ID`. Anything else is a name already.
pub fn name_in(reference: &str) -> &str {
    reference
        .rsplit('/')
        .nth(1)
        .filter(|_| reference.starts_with("arn:"))
        .unwrap_or(reference)
}
