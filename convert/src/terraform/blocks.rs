//! Evaluates a resource's body to the shape that a state file has: each kind of block is an array.

use serde_json::{Map, Value as Json, json};

use super::evaluator::{Context, Evaluator};
use super::provider::IGNORED;
use super::syntax::{Block, Body, Form};
use super::unknown::{Unknown, with_placeholders};
use super::value::Value;

/// Where a body is in its resource.
#[derive(Clone, Copy, PartialEq)]
enum Level {
    Resource,
    Rule,
    Deeper,
}

impl Evaluator<'_> {
    pub(super) fn resource_values(&self, body: &Body, context: &Context) -> Json {
        self.body_values(body, Level::Resource, context)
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
                    Value::Null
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
                _ => vec![self.body_values(&block.body, inner, context)],
            };
            if let Json::Array(blocks) = values.entry(block.produces()).or_insert(json!([])) {
                blocks.extend(made);
            }
        }
        Json::Object(values)
    }

    fn dynamic_blocks(
        &self,
        block: &Block,
        level: Level,
        context: &Context,
    ) -> Result<Vec<Json>, String> {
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
            .map_err(|message| format!("{}: {message}", for_each.place))?;
        let one = |(key, value)| {
            self.spend(4, &block.place)?;
            let inner = context.with(iterator, Value::object([("key", key), ("value", value)]));
            Ok(self.body_values(&content.body, level, &inner))
        };
        entries.into_iter().map(one).collect()
    }
}

/// A `jsonencode` with unknown parts gives the value that it encodes, so that the known parts are not lost.
fn to_json(value: &Value) -> Json {
    value.to_json(&|unknown: &Unknown| unknown.encoded().map_or_else(|| unknown.to_json(), to_json))
}
