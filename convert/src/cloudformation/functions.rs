//! CloudFormation's intrinsic functions and dynamic references.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use super::template::Template;
use crate::unresolved::{self, Unresolved};
use crate::value::{items, nearest, number, text};

pub(super) const MACRO_ADVICE: &str = "macros are not expanded. \
    Convert what `aws cloudformation get-template --template-stage Processed` prints";
const FUNCTIONS: [&str; 12] = [
    "Ref",
    "Fn::GetAtt",
    "Fn::ImportValue",
    "Fn::FindInMap",
    "Fn::Join",
    "Fn::Split",
    "Fn::If",
    "Fn::Sub",
    "Fn::Select",
    "Fn::Base64",
    "Fn::Length",
    "Fn::ToJsonString",
];

impl Template<'_> {
    pub(super) fn call(&self, function: &str, argument: &Value) -> Result<Value, Unresolved> {
        let bad_argument = || self.error(format!("{function} cannot take {}", shortened(argument)));
        let result = match (function, items(argument)) {
            // A variable of the Serverless Framework may stand for a pattern or a condition's name.
            ("Fn::Sub" | "Fn::If", list)
                if unresolved::is_placeholder(list.first().unwrap_or(argument)) =>
            {
                return Err(unresolved::find_in(list.first().unwrap_or(argument)));
            }
            ("Fn::If", [Value::String(condition), yes, no]) => {
                return self.evaluate_if(condition, yes, no);
            }
            ("Fn::Sub", [Value::String(pattern), variables]) => {
                self.substitute(pattern, variables)?
            }
            ("Fn::Sub", [Value::String(pattern)]) => self.substitute(pattern, &Value::Null)?,
            ("Fn::Sub", []) => {
                self.substitute(&text(argument).ok_or_else(bad_argument)?, &Value::Null)?
            }
            ("Fn::Select", [index, list]) => {
                // Only the chosen item need be known.
                let index = number(&unresolved::require_known(self.evaluate(index))?)
                    .ok_or_else(bad_argument)?;
                let list = match list {
                    Value::Array(list) => list.iter().map(|item| self.evaluate(item)).collect(),
                    _ => unresolved::require_known(self.evaluate(list))?,
                };
                list.get(index as usize).cloned().ok_or_else(bad_argument)?
            }
            ("Fn::Transform", _) => return Err(self.error(MACRO_ADVICE)),
            _ => self
                .apply(
                    function,
                    &unresolved::require_known(self.evaluate(argument))?,
                )?
                .ok_or_else(bad_argument)?,
        };
        self.charge_text(result.to_string().len())?;
        Ok(result)
    }

    /// Applies a function to an argument that is fully known. `None` if the argument has the wrong shape.
    fn apply(&self, function: &str, argument: &Value) -> Result<Option<Value>, Unresolved> {
        Ok(match (function, argument, items(argument)) {
            ("Ref" | "Fn::GetAtt", Value::String(name), _) => {
                Some(self.resolved(self.reference(name)?)?)
            }
            ("Fn::GetAtt", _, [Value::String(id), Value::String(attribute)]) => {
                Some(self.reference(&format!("{id}.{attribute}"))?)
            }
            ("Fn::ImportValue", Value::String(name), _) => Some(self.import(name)?),
            ("Fn::FindInMap", _, [map, first, second, rest @ ..]) => {
                Some(self.find_in_map([map, first, second], rest.first())?)
            }
            ("Fn::Join", _, [Value::String(separator), Value::Array(list)]) => {
                self.charge_text(separator.len().saturating_mul(list.len()))?;
                let parts: Option<Vec<_>> = list.iter().map(text).collect();
                parts
                    .map(|parts| self.resolve_dynamic(&parts.join(separator)))
                    .transpose()?
            }
            ("Fn::Split", _, [Value::String(separator), whole]) if !separator.is_empty() => {
                text(whole).map(|whole| whole.split(separator.as_str()).collect())
            }
            ("Fn::Base64", ..) => text(argument).map(|plain| BASE64_STANDARD.encode(plain).into()),
            ("Fn::Length", Value::Array(list), _) => Some(list.len().into()),
            ("Fn::ToJsonString", ..) => Some(argument.to_string().into()),
            _ if FUNCTIONS.contains(&function) => None,
            _ => {
                let advice = "write its result in its place";
                let message =
                    format!("a rule depends on {function}, which is not evaluated; {advice}");
                return Err(self.error(message + &nearest(function, &FUNCTIONS)));
            }
        })
    }

    fn evaluate_if(&self, condition: &str, yes: &Value, no: &Value) -> Result<Value, Unresolved> {
        match self.condition(condition) {
            Ok(holds) => Ok(self.evaluate(if holds { yes } else { no })),
            Err(_) if self.is_evaluating_name.get() => Ok(self.evaluate(yes)),
            Err(mut pending) => {
                for mut missing in [yes, no]
                    .into_iter()
                    .flat_map(|branch| unresolved::find_in(&self.evaluate(branch)))
                {
                    missing.is_certain = false;
                    pending.push(missing);
                }
                Err(unresolved::deduplicated(pending))
            }
        }
    }

    fn substitute(&self, pattern: &str, variables: &Value) -> Result<Value, Unresolved> {
        let variables = self.evaluate(variables);
        let result = self.replace(pattern, "${", "}", |name| match name.strip_prefix('!') {
            Some(literal) => Ok(format!("${{{literal}}}").into()),
            None => match variables.get(name.trim()) {
                Some(value) => unresolved::require_known(value.clone()),
                None => self.reference(name.trim()),
            },
        })?;
        self.resolved(result)
    }

    fn resolved(&self, value: Value) -> Result<Value, Unresolved> {
        match &value {
            Value::String(text) => self.resolve_dynamic(text),
            _ => Ok(value),
        }
    }

    /// Replaces each `{{resolve:SERVICE:NAME}}` by the parameter `NAME`.
    pub(super) fn resolve_dynamic(&self, text: &str) -> Result<Value, Unresolved> {
        self.replace(text, "{{resolve:", "}}", |reference| {
            let (service, name) = reference.split_once(':').unwrap_or(("", reference));
            let name = name.trim_end_matches(':');
            let value = self.parameters.given(name).map(Value::from);
            value.ok_or_else(|| {
                unresolved::parameter(name, format!("what {service} holds under that name"))
            })
        })
    }

    fn replace(
        &self,
        mut rest: &str,
        start: &str,
        end: &str,
        value_of: impl Fn(&str) -> Result<Value, Unresolved>,
    ) -> Result<Value, Unresolved> {
        let (mut result, mut pending) = (String::new(), Unresolved::new());
        while let Some((before, after)) = rest.split_once(start)
            && let Some((name, after)) = after.split_once(end)
        {
            result += before;
            rest = after;
            match self.or_empty_in_name(value_of(name)) {
                Ok(Value::Null) => {}
                Ok(value) => {
                    let value = text(&value).ok_or_else(|| {
                        self.error(format!("{name} is not text, and cannot be put into text"))
                    })?;
                    self.charge_text(value.len())?;
                    result += &value;
                }
                Err(values) => pending.extend(values),
            }
        }
        if pending.is_empty() {
            Ok((result + rest).into())
        } else {
            Err(unresolved::deduplicated(pending))
        }
    }

    fn import(&self, name: &str) -> Result<Value, Unresolved> {
        let value = self
            .parameters
            .given(name)
            .map(Value::from)
            .or_else(|| self.imports.get(name).cloned());
        let about = "another stack's export; or give that stack's template too";
        unresolved::require_known(
            value.ok_or_else(|| unresolved::parameter(name, about.to_owned()))?,
        )
    }

    fn find_in_map(&self, keys: [&Value; 3], options: Option<&Value>) -> Result<Value, Unresolved> {
        let keys = keys.map(|key| text(key).unwrap_or_default());
        let found = keys
            .iter()
            .try_fold(&self.document["Mappings"], |map, key| map.get(key));
        let found = found.or_else(|| options?.get("DefaultValue"));
        found
            .cloned()
            .ok_or_else(|| self.error(format!("Mappings has no {}", keys.join("."))))
    }
}

fn shortened(value: &Value) -> String {
    value.to_string().chars().take(200).collect()
}
