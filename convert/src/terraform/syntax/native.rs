//! HCL's native syntax, parsed by `hcl-edit` and turned into our tree.

use hcl_edit::Span;
use hcl_edit::expr::{self as hcl, ObjectKey, TraversalOperator, UnaryOperator};
use hcl_edit::parser;
use hcl_edit::structure::{self, Structure};

use super::scan::{Context, MAX_WORK, identifier_length, scan};
use super::template::Quoting;
use super::{Block, Body, Call, Declaration, Expression, For, Form, Lines, Place, Step};
use crate::terraform::limits::MAX_NESTING;
use crate::terraform::number::Number;
use crate::terraform::unknown::Unknown;
use crate::terraform::value::{NULL, Value};

/// The top-level blocks of a `.tf` file.
pub(in crate::terraform) fn declarations(
    file: &str,
    source: &str,
) -> Result<Vec<Declaration>, String> {
    let source = source.replace("\r\n", "\n");
    let lines = Lines::new(Place::start_of(file), &source);
    let scanned = scan(&source, Context::File, &lines)?;
    let mut declarations = Vec::new();
    for item in scanned.items {
        let place = lines.place(item.range.start);
        let header = item
            .brace
            .and_then(|brace| scanned.text.get(item.range.start..=brace));
        let header = header.and_then(|header| {
            parser::parse_body(&format!("{header}}}"))
                .ok()?
                .into_blocks()
                .next()
        });
        let header = header.ok_or_else(|| {
            format!("{place}: expected a block, such as resource \"TYPE\" \"NAME\" {{")
        })?;
        let is_about_waf = labels(&header)
            .first()
            .is_some_and(|label| label.starts_with("aws_waf"));
        if is_about_waf
            && ![
                "resource",
                "data",
                "ephemeral",
                "list",
                "variable",
                "output",
                "module",
            ]
            .contains(&header.ident.as_str())
        {
            return Err(format!(
                "{place}: there is no block {:?}; did you mean \"resource\"?",
                header.ident.as_str()
            ));
        }
        let lines = Lines::new(
            place.clone(),
            source.get(item.range.clone()).unwrap_or_default(),
        );
        let text = scanned.text.get(item.range).unwrap_or_default().to_owned();
        let parse = move || {
            Ok(parse_body(text, lines, item.work)?
                .blocks
                .pop()
                .map(|block| block.body)
                .unwrap_or_default())
        };
        declarations.push(Declaration::new(
            header.ident.as_str(),
            labels(&header),
            place,
            parse,
        ));
    }
    Ok(declarations)
}

/// The content of a `.tfvars` file.
pub(in crate::terraform) fn body(file: &str, source: &str) -> Result<Body, String> {
    let source = source.replace("\r\n", "\n");
    let lines = Lines::new(Place::start_of(file), &source);
    let scanned = scan(&source, Context::File, &lines)?;
    parse_body(
        scanned.text,
        lines,
        scanned.items.iter().map(|item| item.work).sum(),
    )
}

pub(in crate::terraform) fn expression(start: Place, source: &str) -> Result<Expression, String> {
    let source = format!("({source}\n)");
    let lines = Lines::new(start, &source);
    let parsed = parser::parse_expr(&scan(&source, Context::File, &lines)?.text);
    lines.expression(&parsed.map_err(|error| lines.describe(&error))?)
}

/// A text that is one template, as `templatefile` reads and as every string of the JSON syntax is.
pub(in crate::terraform) fn template(start: Place, source: &str) -> Result<Expression, String> {
    let lines = Lines::new(start, source);
    let parsed = parser::parse_template(&scan(source, Context::Template, &lines)?.text);
    let parsed = parsed.map_err(|error| lines.describe(&error))?;
    lines.template(parsed.iter(), Quoting::None, &lines.start)
}

/// Terraform lets an object repeat a key, and takes the last value. The parser refuses that, so the word at an error is
/// rewritten as an expression that looks different and gives the same key, and the text is parsed again.
/// That gets the parser past the place only if it was a repeated key.
fn parse_body(mut text: String, mut lines: Lines, work: usize) -> Result<Body, String> {
    let mut attempts = (MAX_WORK / work.max(1)).min(100);
    // Where the last rewritten key ends, and the error that it had.
    let mut last = None::<(usize, String)>;
    loop {
        let error = match parser::parse_body(&text) {
            Ok(body) => return lines.body(&body),
            Err(error) => error,
        };
        let offset = error.location().offset();
        if let Some((_, message)) = last.filter(|(end, _)| offset <= *end) {
            return Err(message);
        }
        let message = lines.describe(&error);
        let Some(rest) = text.get(offset..).filter(|_| attempts > 0) else {
            return Err(message);
        };
        let name = rest
            .get(..identifier_length(rest.as_bytes()))
            .unwrap_or_default()
            .to_owned();
        let quote = if name.is_empty() { "" } else { "\"" };
        let key = format!("false?{attempts}:{quote}{name}{quote}");
        lines
            .ends
            .iter_mut()
            .filter(|end| **end > offset)
            .for_each(|end| *end += key.len() - name.len());
        text.replace_range(offset..offset + name.len(), &key);
        last = Some((offset + key.len(), message));
        attempts -= 1;
    }
}

fn labels(block: &structure::Block) -> Vec<String> {
    block
        .labels
        .iter()
        .map(|label| label.as_str().to_owned())
        .collect()
}

impl Lines {
    /// Does not quote the line, which may hold a secret.
    fn describe(&self, error: &parser::Error) -> String {
        format!(
            "{}: {}",
            self.place(error.location().offset()),
            error.message()
        )
    }

    fn place_of(&self, node: &impl Span) -> Place {
        self.place(node.span().map_or(0, |span| span.start))
    }

    fn body(&self, parsed: &structure::Body) -> Result<Body, String> {
        let mut body = Body::default();
        for structure in parsed.iter() {
            match structure {
                Structure::Attribute(argument) => body.arguments.push((
                    argument.key.as_str().to_owned(),
                    self.expression(&argument.value)?,
                )),
                Structure::Block(block) => body.blocks.push(Block {
                    kind: block.ident.as_str().to_owned(),
                    labels: labels(block),
                    place: self.place_of(block),
                    body: self.body(&block.body)?,
                }),
            }
        }
        Ok(body)
    }

    pub(super) fn expression(&self, parsed: &hcl::Expression) -> Result<Expression, String> {
        let place = self.place_of(parsed);
        let form = match parsed {
            hcl::Expression::Null(_) => Form::Literal(NULL),
            hcl::Expression::Bool(truth) => Form::Literal(Value::Bool(*truth.value())),
            hcl::Expression::Number(number) => {
                // The parser's own value has lost digits.
                let written = number.as_repr().map_or_else(
                    || number.value().to_string(),
                    |written| written.replace([' ', '\t'], ""),
                );
                Form::Literal(number_literal(&written, &place))
            }
            hcl::Expression::String(text) => Form::Literal(text.as_str().into()),
            hcl::Expression::Array(items) => Form::Tuple(self.expressions(items.iter())?),
            hcl::Expression::Object(object) => self.object(object, &place)?,
            hcl::Expression::StringTemplate(template) => {
                return self.template(template.iter(), Quoting::Quoted, &place);
            }
            hcl::Expression::HeredocTemplate(heredoc) => {
                return self.template(heredoc.template.iter(), Quoting::None, &place);
            }
            hcl::Expression::Parenthesis(inner) => return self.expression(inner.inner()),
            hcl::Expression::Variable(name) => Form::Name(name.as_str().to_owned()),
            hcl::Expression::Conditional(parts) => Form::Conditional(Box::new([
                self.expression(&parts.cond_expr)?,
                self.expression(&parts.true_expr)?,
                self.expression(&parts.false_expr)?,
            ])),
            hcl::Expression::FuncCall(call) => {
                let name = call
                    .name
                    .namespace
                    .iter()
                    .chain([&call.name.name])
                    .map(|part| part.as_str());
                Form::Call(Call {
                    name: name.collect::<Vec<_>>().join("::"),
                    arguments: self.expressions(call.args.iter())?,
                    expands_last: call.args.expand_final(),
                })
            }
            hcl::Expression::Traversal(traversal) => {
                let operators: Vec<_> = traversal
                    .operators
                    .iter()
                    .map(|operator| operator.value())
                    .collect();
                if operators.len() > MAX_NESTING {
                    return Err(format!(
                        "{place}: a reference has more than the limit of {MAX_NESTING} parts"
                    ));
                }
                Form::Traversal(
                    Box::new(self.expression(&traversal.expr)?),
                    self.steps(&operators, &place)?,
                )
            }
            hcl::Expression::UnaryOp(operation) => {
                let operand = self.expression(&operation.expr)?;
                match operation.operator.value() {
                    UnaryOperator::Not => Form::Not(Box::new(operand)),
                    UnaryOperator::Neg => Form::Negate(Box::new(operand)),
                }
            }
            hcl::Expression::BinaryOp(operation) => Form::Binary(
                *operation.operator.value(),
                Box::new([
                    self.expression(&operation.lhs_expr)?,
                    self.expression(&operation.rhs_expr)?,
                ]),
            ),
            hcl::Expression::ForExpr(parts) => Form::For(Box::new(For {
                key_name: parts
                    .intro
                    .key_var
                    .as_ref()
                    .map(|name| name.as_str().to_owned()),
                value_name: parts.intro.value_var.as_str().to_owned(),
                collection: self.expression(&parts.intro.collection_expr)?,
                key: parts
                    .key_expr
                    .as_ref()
                    .map(|key| self.expression(key))
                    .transpose()?,
                value: self.expression(&parts.value_expr)?,
                groups: parts.grouping,
                condition: parts
                    .cond
                    .as_ref()
                    .map(|condition| self.expression(&condition.expr))
                    .transpose()?,
            })),
        };
        Ok(Expression { place, form })
    }

    fn expressions<'a>(
        &self,
        parsed: impl Iterator<Item = &'a hcl::Expression>,
    ) -> Result<Vec<Expression>, String> {
        parsed
            .map(|expression| self.expression(expression))
            .collect()
    }

    fn object(&self, object: &hcl::Object, place: &Place) -> Result<Form, String> {
        let mut members = Vec::new();
        for (key, value) in object.iter() {
            let key = match key {
                ObjectKey::Ident(name) => literal(name.as_str(), place),
                ObjectKey::Expression(hcl::Expression::Null(_)) => literal("null", place),
                ObjectKey::Expression(key) => self.expression(key)?,
            };
            members.push((key, self.expression(value.expr())?));
        }
        Ok(Form::Object(members))
    }

    /// `[*]` applies all that follows it to each element. The older `.*` applies only the steps written with a dot.
    fn steps(
        &self,
        mut operators: &[&TraversalOperator],
        place: &Place,
    ) -> Result<Vec<Step>, String> {
        let mut steps = Vec::new();
        while let [operator, rest @ ..] = operators {
            let is_dotted = |operator: &&&TraversalOperator| {
                matches!(
                    operator,
                    TraversalOperator::GetAttr(_) | TraversalOperator::LegacyIndex(_)
                )
            };
            let (inside, after) = rest.split_at(match operator {
                TraversalOperator::FullSplat(_) => rest.len(),
                TraversalOperator::AttrSplat(_) => rest.iter().take_while(is_dotted).count(),
                _ => 0,
            });
            steps.push(match operator {
                TraversalOperator::GetAttr(name) => Step::Attribute(name.as_str().to_owned()),
                TraversalOperator::Index(key) => Step::Index(self.expression(key)?),
                TraversalOperator::LegacyIndex(index) => {
                    Step::Index(literal(*index.value() as usize, place))
                }
                TraversalOperator::FullSplat(_) | TraversalOperator::AttrSplat(_) => {
                    Step::Splat(self.steps(inside, place)?)
                }
            });
            operators = after;
        }
        Ok(steps)
    }
}

fn number_literal(written: &str, place: &Place) -> Value {
    Number::parse(written).map_or_else(
        |failure| Unknown::fault(failure.at(place)).into(),
        Value::from,
    )
}

pub(super) fn literal(value: impl Into<Value>, place: &Place) -> Expression {
    Expression {
        place: place.clone(),
        form: Form::Literal(value.into()),
    }
}
