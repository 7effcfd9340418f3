//! Evaluates expressions. An `Err` is a mistake that `try` and `can` may catch, and starts with its place.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::conversion::convert;
use super::evaluator::{Context, Evaluator};
use super::failure::{Failure, Result};
use super::limits::{BYTES_PER_ELEMENT, MAX_ELEMENTS, MAX_EVALUATION_DEPTH, MAX_NESTING};
use super::syntax::{BinaryOperator, Expression, For, Form, Place, Step};
use super::types::{Type, unify};
use super::unknown::{Unknown, with_placeholders};
use super::value::Value;

impl Evaluator<'_> {
    pub(super) fn expression(&self, expression: &Expression, context: &Context) -> Result<Value> {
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
        let value = match value {
            Err(failure @ Failure::NotEvaluated(_)) => {
                let unknown = Unknown::fault(failure).into();
                self.doubt(&unknown);
                unknown
            }
            other => other?,
        };
        let can_fail = matches!(
            expression.form,
            Form::Call(_) | Form::Binary(..) | Form::For(_) | Form::Conditional(_)
        );
        if can_fail && value.is_unknown() {
            self.doubt(&value);
        }
        let size = value.size();
        if size.elements > MAX_ELEMENTS || size.depth > MAX_NESTING {
            let message = format!(
                "the value is past the limit of {MAX_ELEMENTS} elements or {MAX_NESTING} levels"
            );
            return Err(self.pass_limit(place, message));
        }
        Ok(value)
    }

    pub(super) fn all(&self, expressions: &[Expression], context: &Context) -> Result<Vec<Value>> {
        expressions
            .iter()
            .map(|expression| self.expression(expression, context))
            .collect()
    }

    fn form(&self, form: &Form, place: &Place, context: &Context) -> Result<Value> {
        let here = |failure: Failure| failure.at(place);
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
            Form::Negate(operand) => match self.expression(operand, context)? {
                unknown @ Value::Unknown(_) => Unknown::derived([&unknown]).into(),
                value => value.to_number().map_err(here)?.negated().into(),
            },
            Form::Binary(operator @ (BinaryOperator::And | BinaryOperator::Or), operands) => {
                self.logical(*operator == BinaryOperator::Or, operands, context)?
            }
            Form::Binary(operator, operands) => self.binary(*operator, operands, place, context)?,
            Form::For(parts) => self.for_expression(parts, place, context)?,
        })
    }

    fn template(&self, parts: &[Value], place: &Place) -> Result<Value> {
        self.spend(
            parts.iter().map(|part| part.size().elements).sum::<usize>() / BYTES_PER_ELEMENT,
            place,
        )?;
        let texts = parts.iter().map(|part| with_placeholders(part).to_text());
        let text = texts
            .collect::<Result<Vec<_>>>()
            .map_err(|failure| failure.at(place))?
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
    ) -> Result<Value> {
        let truth = self.expression(condition, context)?;
        if truth.is_unknown() {
            return Ok(Unknown::derived([&truth]).into());
        }
        let truth = truth
            .to_bool()
            .map_err(|failure| failure.at(&condition.place))?;
        let (chosen, other) = if truth {
            (if_true, if_false)
        } else {
            (if_false, if_true)
        };
        let chosen = self.expression(chosen, context)?;
        let (other, _) = self.watching(|| self.for_its_type(other, context));
        self.spend(
            (chosen.size().elements + other.size().elements) / 8,
            &condition.place,
        )?;
        let unified = match (Type::of(&chosen), Type::of(&other)) {
            (Type::Any, other) => Ok(Value::null(other)),
            (_, Type::Any | Type::Opaque) | (Type::Opaque, _) => Ok(chosen),
            (own, other) if own == other => Ok(chosen),
            (own, other) => match unify([&own, &other]) {
                Some(unified) => convert(&chosen, &unified),
                None if own.has_opaque() || other.has_opaque() => Ok(chosen),
                None => Err("the two results have no type in common".into()),
            },
        };
        unified.map_err(|failure| failure.at(&condition.place))
    }

    /// The result that a conditional did not choose. A mistake in it is no mistake, but leaves part of its type open.
    fn for_its_type<'e>(&self, expression: &'e Expression, context: &Context) -> Value {
        use BinaryOperator::{Div, Minus, Mod, Mul, Plus};
        let part = |part| self.for_its_type(part, context);
        match &expression.form {
            Form::Tuple(items) => return Value::tuple(items.iter().map(part)),
            Form::Object(pairs) => {
                let member =
                    |(key, value): &'e (_, _)| Some((part(key).to_text().ok()?, part(value)));
                let members = pairs.iter().map(member).collect::<Option<Vec<_>>>();
                return members.map_or(Value::Null(Type::Opaque), Value::object);
            }
            _ => {}
        }
        let kind = match (self.expression(expression, context), &expression.form) {
            (Ok(value), _) if !value.is_unknown() => return value,
            (_, Form::Template(_)) => Type::String,
            (_, Form::Negate(_) | Form::Binary(Plus | Minus | Mul | Div | Mod, _)) => Type::Number,
            (_, Form::Not(_) | Form::Binary(..)) => Type::Bool,
            (Ok(_), _) => Type::Opaque,
            (Err(_), Form::Traversal(base, steps))
                if matches!(steps[..], [Step::Splat(_)])
                    && self.expression(base, context).is_ok() =>
            {
                Type::list(Type::Any)
            }
            (Err(_), _) => Type::Any,
        };
        Value::Null(kind)
    }

    /// `&&` and `||`. An operand that is `decisive` gives the result, even if the other is unknown or has a mistake.
    fn logical(
        &self,
        decisive: bool,
        operands: &[Expression; 2],
        context: &Context,
    ) -> Result<Value> {
        let mut outcomes = Vec::new();
        for operand in operands {
            let (outcome, _) = self.watching(|| self.expression(operand, context));
            outcomes.push(match outcome {
                Ok(value) => {
                    Ok(convert(&value, &Type::Bool)
                        .map_err(|failure| failure.at(&operand.place))?)
                }
                mistake => mistake,
            });
        }
        let decides = |outcome: &Result<Value>| match outcome {
            Ok(Value::Bool(truth)) => *truth == decisive,
            Ok(Value::Null(_)) => !decisive,
            _ => false,
        };
        if outcomes.iter().any(decides) {
            return Ok(decisive.into());
        }
        if outcomes.iter().flatten().any(Value::is_unknown) {
            return Ok(Unknown::derived(outcomes.iter().flatten()).into());
        }
        for (outcome, operand) in outcomes.into_iter().zip(operands) {
            outcome?
                .to_bool()
                .map_err(|failure| failure.at(&operand.place))?;
        }
        Ok((!decisive).into())
    }

    fn binary(
        &self,
        operator: BinaryOperator,
        [left, right]: &[Expression; 2],
        place: &Place,
        context: &Context,
    ) -> Result<Value> {
        let (left, right) = (
            self.expression(left, context)?,
            self.expression(right, context)?,
        );
        // Whatever unknown parts a collection has, it is not null.
        let is_known = |operand: &Value, other: &Value| {
            !operand.has_unknown() || other.is_null() && !operand.is_unknown()
        };
        if !(is_known(&left, &right) && is_known(&right, &left)) {
            return Ok(Unknown::derived([&left, &right]).into());
        }
        if matches!(operator, BinaryOperator::Eq | BinaryOperator::NotEq) {
            self.spend(left.size().elements.min(right.size().elements) / 8, place)?;
            return Ok((left.equals(&right) == (operator == BinaryOperator::Eq)).into());
        }
        on_numbers(operator, &left, &right).map_err(|failure| failure.at(place))
    }

    fn for_expression(&self, parts: &For, place: &Place, context: &Context) -> Result<Value> {
        let here = |failure: Failure| failure.at(place);
        let collection = self.expression(&parts.collection, context)?;
        if collection.is_unknown() {
            return Ok(Unknown::derived([&collection]).into());
        }
        let (mut items, mut groups) = (Vec::new(), BTreeMap::<Rc<str>, Vec<Value>>::new());
        let with_entry = |key, value| {
            let mut inner = context.with(&parts.value_name, value);
            inner
                .names
                .extend(parts.key_name.as_deref().map(|name| (name.into(), key)));
            inner
        };
        let entries = collection.entries().map_err(here)?;
        // Terraform tries the condition even if there is no element.
        if let (Some(condition), []) = (&parts.condition, &entries[..]) {
            let inner = with_entry(Unknown::default().into(), Unknown::default().into());
            self.watching(|| self.expression(condition, &inner)).0?;
        }
        for (key, value) in entries {
            let inner = with_entry(key, value);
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
            _ => Err(here(format!("two elements have the key {key:?}").into())),
        };
        Ok(Value::object(
            groups.into_iter().map(member).collect::<Result<Vec<_>>>()?,
        ))
    }
}

fn on_numbers(operator: BinaryOperator, left: &Value, right: &Value) -> Result<Value> {
    let (left, right) = (left.to_number()?, right.to_number()?);
    Ok(match operator {
        BinaryOperator::Plus => left.plus(&right)?.into(),
        BinaryOperator::Minus => left.plus(&right.negated())?.into(),
        BinaryOperator::Mul => left.times(&right)?.into(),
        BinaryOperator::Div => left.divided_by(&right)?.into(),
        BinaryOperator::Mod => left.remainder(&right)?.into(),
        BinaryOperator::Less => left.compare(&right).is_lt().into(),
        BinaryOperator::Greater => left.compare(&right).is_gt().into(),
        BinaryOperator::LessEq => (left.compare(&right).is_lt() || left.equals(&right)).into(),
        _ => (left.compare(&right).is_gt() || left.equals(&right)).into(),
    })
}
