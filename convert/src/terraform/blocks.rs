//! Evaluates a resource's body to the shape that a state file has: each kind of block is an array.

use std::collections::BTreeMap;

use serde_json::{Map, Value as Json, json};

use super::WrittenRule;
use super::evaluator::{Context, Evaluator};
use super::failure::Result;
use super::provider::IGNORED;
use super::syntax::{Block, Body, Form, Place};
use super::unknown::{Unknown, with_placeholders};
use super::value::{NULL, Value};
use crate::parse::{Content, Tree};

/// Where a body is in its resource.
#[derive(Clone, Copy, PartialEq)]
enum Level {
    Resource,
    Rule,
    Deeper,
}

impl Evaluator<'_> {
    pub(super) fn resource_values(&self, body: &Body, place: &Place, context: &Context) -> Json {
        let values = self.body_values(body, Level::Resource, context);
        if values.get("priority").is_some() {
            self.note_rule(&values, body, place);
        }
        values
    }

    fn block_values(&self, block: &Block, level: Level, context: &Context) -> Json {
        let values = self.body_values(&block.body, level, context);
        if level == Level::Rule {
            self.note_rule(&values, &block.body, &block.place);
        }
        values
    }

    /// Remembers where a rule is written, for errors that are found once it is converted.
    fn note_rule(&self, values: &Json, body: &Body, place: &Place) {
        let mut rules = self.written_rules.borrow_mut();
        let rule = rules.entry(body).or_insert_with(|| WrittenRule {
            names: Vec::new(),
            file: place.file.to_string(),
            outline: outline(body, place),
        });
        rule.names
            .extend(values["name"].as_str().map(str::to_owned));
    }

    fn body_values(&self, body: &Body, level: Level, context: &Context) -> Json {
        let is_read = |name: &str| level != Level::Resource || !IGNORED.contains(&name);
        let mut values = Map::new();
        for (name, expression) in body.arguments.iter().filter(|(name, _)| is_read(name)) {
            let mut value = self
                .expression(expression, context)
                .unwrap_or_else(|message| Unknown::fault(message).into());
            // These decide nothing about a request, so nobody is asked for their unknown parts.
            let is_only_a_name = name == "name" && level != Level::Deeper
                || [
                    "metric_name",
                    "rule_name",
                    "cloudwatch_metrics_enabled",
                    "sampled_requests_enabled",
                ]
                .contains(&name.as_str());
            if is_only_a_name && value.has_unknown() {
                value = if name.ends_with("_enabled") {
                    NULL
                } else {
                    with_placeholders(&value)
                };
            }
            if let Err(message) = self.spend(value.size().elements / 4, &expression.place) {
                return Unknown::fault(message).to_json();
            }
            values.insert(name.clone(), to_json(&value));
        }
        for block in body.blocks.iter().filter(|block| is_read(block.produces())) {
            let inner = if level == Level::Resource && block.produces() == "rule" {
                Level::Rule
            } else {
                Level::Deeper
            };
            let made = match block.kind.as_str() {
                "dynamic" => self
                    .dynamic_blocks(block, inner, context)
                    .unwrap_or_else(|message| vec![Unknown::fault(message).to_json()]),
                _ => vec![self.block_values(block, inner, context)],
            };
            if let Json::Array(blocks) = values.entry(block.produces()).or_insert(json!([])) {
                blocks.extend(made);
            }
        }
        Json::Object(values)
    }

    fn dynamic_blocks(&self, block: &Block, level: Level, context: &Context) -> Result<Vec<Json>> {
        let lacks = |what| format!("{}: the dynamic block has no {what}", block.place);
        let for_each = block
            .body
            .argument("for_each")
            .ok_or_else(|| lacks("for_each"))?;
        let content = block
            .body
            .blocks_of("content")
            .next()
            .ok_or_else(|| lacks("content"))?;
        let iterator = match block
            .body
            .argument("iterator")
            .map(|iterator| &iterator.form)
        {
            Some(Form::Name(name)) => name,
            Some(Form::Literal(Value::String(name))) => &**name,
            _ => block.produces(),
        };
        let collection = self.expression(for_each, context)?;
        if collection.is_unknown() {
            return Ok(vec![to_json(&collection)]);
        }
        let entries = collection
            .entries()
            .map_err(|failure| failure.at(&for_each.place))?;
        let one = |(key, value)| {
            self.spend(4, &block.place)?;
            let inner = context.with(iterator, Value::object([("key", key), ("value", value)]));
            Ok(self.block_values(content, level, &inner))
        };
        entries.into_iter().map(one).collect()
    }
}

/// A `jsonencode` with unknown parts gives the value that it encodes, so that the known parts are not lost.
fn to_json(value: &Value) -> Json {
    value.to_json(&|unknown: &Unknown| unknown.encoded().map_or_else(|| unknown.to_json(), to_json))
}

/// The line of each argument and block.
fn outline(body: &Body, place: &Place) -> Tree {
    let mut blocks = BTreeMap::<&str, Vec<Tree>>::new();
    for block in &body.blocks {
        let content = block
            .body
            .blocks_of("content")
            .next()
            .filter(|_| block.kind == "dynamic");
        let inner = outline(&content.unwrap_or(block).body, &block.place);
        blocks.entry(block.produces()).or_default().push(inner);
    }
    let blocks = blocks.into_iter().map(|(name, all)| {
        (
            name.into(),
            Tree::new(all[0].line(), Content::List(all.into())),
        )
    });
    let arguments = body.arguments.iter().map(|(name, value)| {
        (
            name.as_str().into(),
            Tree::new(value.place.line, Content::Null),
        )
    });
    Tree::object(place.line, blocks.chain(arguments).collect())
}
