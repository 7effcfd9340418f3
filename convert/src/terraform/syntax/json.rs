//! HCL's JSON syntax: `.tf.json`, as the CDK for Terraform writes, and `.tfvars.json`.

use std::collections::HashSet;
use std::fmt;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value as Json;
use serde_json::value::RawValue;

use super::native::{self, literal};
use super::{Block, Body, Declaration, Expression, Form, Lines, Place};
use crate::terraform::functions::decode_json;
use crate::terraform::unknown::Unknown;

/// The top-level blocks that rules can depend on, each with its number of labels.
const BLOCKS: [(&str, usize); 6] = [
    ("resource", 2),
    ("data", 2),
    ("module", 1),
    ("variable", 1),
    ("output", 1),
    ("locals", 0),
];
/// Inside a WAF resource every object is a block, except under these names.
const MAP_ARGUMENTS: [&str; 3] = ["tags", "tags_all", "for_each"];

pub(in crate::terraform) fn declarations(
    file: &str,
    source: &str,
) -> Result<Vec<Declaration>, String> {
    let (reader, root) = Reader::new(file, source)?;
    let mut declarations = Vec::new();
    for (kind, content) in members(root) {
        let Some((_, label_count)) = BLOCKS.into_iter().find(|(known, _)| *known == kind) else {
            continue;
        };
        for (labels, content) in labelled(content, label_count) {
            let has_blocks = kind == "resource"
                && labels
                    .first()
                    .is_some_and(|label| label.starts_with("aws_"));
            let body = if kind == "variable" {
                reader.variable(content)
            } else {
                reader.body(content, has_blocks)
            };
            declarations.push(Declaration::new(
                &kind,
                labels,
                reader.place(content),
                move || body,
            ));
        }
    }
    Ok(declarations)
}

/// The content of a `.tfvars.json` file, whose strings are not templates.
pub(in crate::terraform) fn body(file: &str, source: &str) -> Result<Body, String> {
    let (reader, root) = Reader::new(file, source)?;
    let arguments = members(root).map(|(name, value)| (name, reader.literal(value)));
    Ok(Body {
        arguments: arguments.collect(),
        blocks: Vec::new(),
    })
}

/// The members of an object, without the comment `//`. A name is repeated for each block of its kind.
fn members(value: &RawValue) -> impl Iterator<Item = (String, &RawValue)> {
    struct InOrder;
    impl<'a> Visitor<'a> for InOrder {
        type Value = Vec<(String, &'a RawValue)>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'a>>(self, mut access: A) -> Result<Self::Value, A::Error> {
            std::iter::from_fn(|| access.next_entry().transpose()).collect()
        }
    }
    let members = serde_json::Deserializer::from_str(value.get()).deserialize_map(InOrder);
    members
        .unwrap_or_default()
        .into_iter()
        .filter(|(name, _)| name != "//")
}

/// The items of an array, or else the value itself.
fn one_or_many(value: &RawValue) -> Vec<&RawValue> {
    serde_json::from_str(value.get()).unwrap_or_else(|_| vec![value])
}

fn is_object(value: &RawValue) -> bool {
    value.get().starts_with('{')
}

/// The bodies under `count` levels of labels.
fn labelled(value: &RawValue, count: usize) -> Vec<(Vec<String>, &RawValue)> {
    if count == 0 {
        return one_or_many(value)
            .into_iter()
            .map(|body| (Vec::new(), body))
            .collect();
    }
    let mut bodies = Vec::new();
    for (label, inner) in one_or_many(value).into_iter().flat_map(members) {
        for (mut labels, body) in labelled(inner, count - 1) {
            labels.insert(0, label.clone());
            bodies.push((labels, body));
        }
    }
    bodies
}

struct Reader<'a> {
    source: &'a str,
    lines: Lines,
}

impl<'a> Reader<'a> {
    fn new(file: &str, source: &'a str) -> Result<(Reader<'a>, &'a RawValue), String> {
        let describe = |error: serde_json::Error| format!("{file}: {error}");
        // Parsing it whole also bounds its depth, which raw values do not.
        if !serde_json::from_str::<Json>(source)
            .map_err(describe)?
            .is_object()
        {
            return Err(format!("{file}: expected a JSON object"));
        }
        let lines = Lines::new(Place::start_of(file), source);
        Ok((
            Reader { source, lines },
            serde_json::from_str(source).map_err(describe)?,
        ))
    }

    /// A raw value is a slice of the source, so its address gives its offset.
    fn place(&self, value: &RawValue) -> Place {
        self.lines.place(
            value
                .get()
                .as_ptr()
                .addr()
                .saturating_sub(self.source.as_ptr().addr()),
        )
    }

    fn literal(&self, value: &RawValue) -> Expression {
        let place = self.place(value);
        let value = decode_json(value.get())
            .unwrap_or_else(|failure| Unknown::fault(failure.at(&place)).into());
        literal(value, &place)
    }

    fn variable(&self, content: &RawValue) -> Result<Body, String> {
        let mut body = Body::default();
        for (name, value) in members(content) {
            let expression = match serde_json::from_str::<String>(value.get()) {
                Ok(text) if name == "type" => native::expression(self.place(value), &text)?,
                _ => self.literal(value),
            };
            body.arguments.push((name, expression));
        }
        Ok(body)
    }

    fn body(&self, content: &RawValue, has_blocks: bool) -> Result<Body, String> {
        let (mut body, mut names) = (Body::default(), HashSet::new());
        for (name, value) in members(content) {
            if !has_blocks
                || MAP_ARGUMENTS.contains(&name.as_str())
                || !one_or_many(value).into_iter().any(is_object)
            {
                if !names.insert(name.clone()) {
                    return Err(format!("{}: {name} is set twice", self.place(value)));
                }
                body.arguments.push((name, self.expression(value)?));
                continue;
            }
            for (labels, inner) in labelled(value, usize::from(name == "dynamic")) {
                if !is_object(inner) {
                    return Err(format!(
                        "{}: expected an object for the block {name}",
                        self.place(inner)
                    ));
                }
                body.blocks.push(Block {
                    kind: name.clone(),
                    labels,
                    place: self.place(inner),
                    body: self.body(inner, true)?,
                });
            }
        }
        Ok(body)
    }

    fn expression(&self, value: &RawValue) -> Result<Expression, String> {
        let place = self.place(value);
        let form = if is_object(value) {
            let member = |(key, inner): (String, &RawValue)| {
                Ok((string(&key, &place)?, self.expression(inner)?))
            };
            Form::Object(members(value).map(member).collect::<Result<_, String>>()?)
        } else if value.get().starts_with('[') {
            Form::Tuple(
                one_or_many(value)
                    .into_iter()
                    .map(|item| self.expression(item))
                    .collect::<Result<_, _>>()?,
            )
        } else if let Ok(text) = serde_json::from_str::<String>(value.get()) {
            return string(&text, &place);
        } else {
            return Ok(self.literal(value));
        };
        Ok(Expression { place, form })
    }
}

fn string(text: &str, place: &Place) -> Result<Expression, String> {
    if text.contains('{') {
        native::template(place.clone(), text)
    } else {
        Ok(literal(text, place))
    }
}
