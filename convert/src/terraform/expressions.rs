//! Evaluates expressions. An `Err` is a mistake that `try` and `can` may catch, and starts with its place.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::evaluator::{Context, Evaluator};
use super::limits::{BYTES_PER_ELEMENT, MAX_ELEMENTS, MAX_EVALUATION_DEPTH, MAX_NESTING};
use super::syntax::{BinaryOperator, Expression, For, Form, Place};
use super::types::unify;
use super::unknown::{Unknown, with_placeholders};
use super::value::Value;

impl Evaluator<'_> {
    pub(super) fn expression(
        &self,
        expression: &Expression,
        context: &Context,
    ) -> Result<Value, String> {
        let place = &expression.place;
        self.spend(1, place)?;
        if self.depth.get() == MAX_EVALUATION_DEPTH {
            return Err(self.pass_limit(
                place,
                format!("references are nested deeper than the limit of {MAX_EVALUATION_DEPTH}"),
            ));
        }
        self.depth.update(|depth| depth + 1);
        let value = self.form(&expression.form, place, context);
        self.depth.update(|depth| depth - 1);
        let size = value.as_ref().map_err(String::clone)?.size();
        if size.elements > MAX_ELEMENTS || size.depth > MAX_NESTING {
            let message = format!(
                "the value is past the limit of {MAX_ELEMENTS} elements or {MAX_NESTING} levels"
            );
            return Err(self.pass_limit(place, message));
        }
        value
    }

    pub(super) fn all(
        &self,
        expressions: &[Expression],
        context: &Context,
    ) -> Result<Vec<Value>, String> {
        expressions
            .iter()
            .map(|expression| self.expression(expression, context))
            .collect()
    }

    fn form(&self, form: &Form, place: &Place, context: &Context) -> Result<Value, String> {
        let here = |message| format!("{place}: {message}");
        Ok(match form {
            Form::Literal(value) => value.clone(),
            Form::Tuple(items) => Value::tuple(self.all(items, context)?),
            Form::Object(pairs) => {
                let mut members = Vec::new();
                for (key, value) in pairs {
                    let key = self.expression(key, context)?;
                    if key.is_unknown() {
                        return Ok(Unknown::derived([&key]).into());
                    }
                    members.push((
                        key.to_text().map_err(here)?,
                        self.expression(value, context)?,
                    ));
                }
                Value::object(members)
            }
            Form::Template(parts) => self.template(&self.all(parts, context)?, place)?,
            Form::Name(name) => self.reference(name, &[], place, context)?,
            Form::Traversal(base, steps) => match &base.form {
                Form::Name(name) => self.reference(name, steps, place, context)?,
                _ => self.follow(self.expression(base, context)?, steps, place, context)?,
            },
            Form::Conditional(parts) => self.conditional(parts, context)?,
            Form::Call(call) => self.call(call, place, context)?,
            Form::Not(operand) => match self.expression(operand, context)? {
                unknown @ Value::Unknown(_) => Unknown::derived([&unknown]).into(),
                value => Value::Bool(!value.to_bool().map_err(here)?),
            },
            Form::Binary(operator, operands) => self.binary(*operator, operands, place, context)?,
            Form::For(parts) => self.for_expression(parts, place, context)?,
        })
    }

    fn template(&self, parts: &[Value], place: &Place) -> Result<Value, String> {
        self.spend(
            parts.iter().map(|part| part.size().elements).sum::<usize>() / BYTES_PER_ELEMENT,
            place,
        )?;
        let texts = parts.iter().map(|part| with_placeholders(part).to_text());
        let text = texts
            .collect::<Result<Vec<_>, _>>()
            .map_err(|message| format!("{place}: {message}"))?
            .concat();
        if parts.iter().any(Value::is_unknown) {
            return Ok(Unknown::derived(parts).with_placeholder(&text).into());
        }
        Ok(text.into())
    }

    fn conditional(
        &self,
        [condition, if_true, if_false]: &[Expression; 3],
        context: &Context,
    ) -> Result<Value, String> {
        let truth = self.expression(condition, context)?;
        if truth.is_unknown() {
            return Ok(Unknown::derived([&truth]).into());
        }
        let truth = truth
            .to_bool()
            .map_err(|message| format!("{}: {message}", condition.place))?;
        let (chosen, other) = if truth {
            (if_true, if_false)
        } else {
            (if_false, if_true)
        };
        let chosen = self.expression(chosen, context)?;
        // The other result matters only for its type, and a mistake in it is no mistake.
        let other = self.expression(other, context).unwrap_or(Value::Null);
        self.spend(
            (chosen.size().elements + other.size().elements) / 8,
            &condition.place,
        )?;
        Ok(unify(vec![chosen, other]).swap_remove(0))
    }

    fn binary(
        &self,
        operator: BinaryOperator,
        [left, right]: &[Expression; 2],
        place: &Place,
        context: &Context,
    ) -> Result<Value, String> {
        use BinaryOperator::{
            And, Div, Eq, Greater, GreaterEq, Less, LessEq, Minus, Mod, Mul, NotEq, Or, Plus,
        };
        let here = |message| format!("{place}: {message}");
        let left = self.expression(left, context)?;
        let decides = |operand: &Value| {
            matches!(
                (operator, operand.to_bool()),
                (And, Ok(false)) | (Or, Ok(true))
            )
        };
        if decides(&left) {
            return Ok(Value::Bool(operator == Or));
        }
        let right = self.expression(right, context)?;
        // Whatever unknown parts a collection has, it is not null.
        let is_known = |operand: &Value, other: &Value| {
            !operand.has_unknown() || other.is_null() && !operand.is_unknown()
        };
        if !(decides(&right) || is_known(&left, &right) && is_known(&right, &left)) {
            return Ok(Unknown::derived([&left, &right]).into());
        }
        let truth = match operator {
            And | Or if decides(&right) => operator == Or,
            And | Or => left.to_bool().and(right.to_bool()).map_err(here)?,
            Eq | NotEq => {
                self.spend(left.size().elements.min(right.size().elements) / 8, place)?;
                (left == right) == (operator == Eq)
            }
            _ => {
                let (left, right) = (
                    left.to_number().map_err(here)?,
                    right.to_number().map_err(here)?,
                );
                let number = |number: f64| {
                    Some(Value::Number(number))
                        .filter(|_| number.is_finite())
                        .ok_or_else(|| here("the result is not a number".into()))
                };
                match operator {
                    Plus => return number(left + right),
                    Minus => return number(left - right),
                    Mul => return number(left * right),
                    Div => return number(left / right),
                    Mod => return number(left % right),
                    Less => left < right,
                    LessEq => left <= right,
                    Greater => left > right,
                    GreaterEq | And | Or | Eq | NotEq => left >= right,
                }
            }
        };
        Ok(Value::Bool(truth))
    }

    fn for_expression(
        &self,
        parts: &For,
        place: &Place,
        context: &Context,
    ) -> Result<Value, String> {
        let here = |message| format!("{place}: {message}");
        let collection = self.expression(&parts.collection, context)?;
        if collection.is_unknown() {
            return Ok(Unknown::derived([&collection]).into());
        }
        let (mut items, mut groups) = (Vec::new(), BTreeMap::<Rc<str>, Vec<Value>>::new());
        for (key, value) in collection.entries().map_err(here)? {
            let mut inner = context.with(&parts.value_name, value);
            inner
                .names
                .extend(parts.key_name.as_deref().map(|name| (name.into(), key)));
            let evaluate = |expression: &Option<Expression>| {
                expression
                    .as_ref()
                    .map(|expression| self.expression(expression, &inner))
                    .transpose()
            };
            match evaluate(&parts.condition)? {
                Some(unknown @ Value::Unknown(_)) => return Ok(Unknown::derived([&unknown]).into()),
                Some(condition) if !condition.to_bool().map_err(here)? => continue,
                _ => {}
            }
            let value = self.expression(&parts.value, &inner)?;
            match evaluate(&parts.key)? {
                None => items.push(value),
                Some(unknown @ Value::Unknown(_)) => return Ok(Unknown::derived([&unknown]).into()),
                Some(key) => groups
                    .entry(key.to_text().map_err(here)?)
                    .or_default()
                    .push(value),
            }
        }
        if parts.key.is_none() {
            return Ok(Value::tuple(items));
        }
        let member = |(key, mut values): (Rc<str>, Vec<Value>)| match values.len() {
            _ if parts.groups => Ok((key, Value::tuple(values))),
            1 => Ok((key, values.swap_remove(0))),
            _ => Err(here(format!("two elements have the key {key:?}"))),
        };
        Ok(Value::object(
            groups
                .into_iter()
                .map(member)
                .collect::<Result<Vec<_>, _>>()?,
        ))
    }
}
