//! One syntax tree for HCL's native syntax and its JSON syntax. Errors are text that starts with a file and a line.

pub(super) mod json;
pub(super) mod native;
mod scan;
mod template;

use std::cell::LazyCell;
use std::fmt;
use std::rc::Rc;

pub(super) use hcl_edit::expr::BinaryOperator;

use super::value::Value;

#[derive(Clone, Debug)]
pub(super) struct Place {
    pub(super) file: Rc<str>,
    /// From 1. Text that is not in a file, such as a `--parameter`, has line 0.
    pub(super) line: usize,
}

impl Place {
    pub(super) fn start_of(file: &str) -> Place {
        Place {
            file: file.into(),
            line: 1,
        }
    }

    pub(super) fn without_line(name: &str) -> Place {
        Place {
            file: name.into(),
            line: 0,
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.line {
            0 => write!(formatter, "{}", self.file),
            line => write!(formatter, "{}:{line}", self.file),
        }
    }
}

/// Finds the place of a byte offset in a text.
#[derive(Clone)]
struct Lines {
    start: Place,
    /// The offset of each line feed.
    ends: Vec<usize>,
}

impl Lines {
    fn new(start: Place, text: &str) -> Lines {
        Lines {
            start,
            ends: text.match_indices('\n').map(|(offset, _)| offset).collect(),
        }
    }

    fn place(&self, offset: usize) -> Place {
        let before = if self.start.line == 0 {
            0
        } else {
            self.ends.partition_point(|end| *end < offset)
        };
        Place {
            file: self.start.file.clone(),
            line: self.start.line + before,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Expression {
    pub(super) place: Place,
    pub(super) form: Form,
}

#[derive(Clone, Debug)]
pub(super) enum Form {
    Literal(Value),
    Tuple(Vec<Expression>),
    /// Keys and values.
    Object(Vec<(Expression, Expression)>),
    /// Parts to be joined as text.
    Template(Vec<Expression>),
    Name(String),
    /// The condition, then the results for true and for false.
    Conditional(Box<[Expression; 3]>),
    Call(Call),
    Traversal(Box<Expression>, Vec<Step>),
    Not(Box<Expression>),
    Negate(Box<Expression>),
    Binary(BinaryOperator, Box<[Expression; 2]>),
    For(Box<For>),
}

impl Expression {
    /// Each name and attribute that it refers to, such as `("var", "limit")`.
    pub(super) fn references(&self) -> Vec<(&str, &str)> {
        fn indexes(steps: &[Step]) -> Vec<&Expression> {
            let inside = steps.iter().flat_map(|step| match step {
                Step::Attribute(_) => Vec::new(),
                Step::Index(key) => vec![key],
                Step::Splat(steps) => indexes(steps),
            });
            inside.collect()
        }
        let mut found = Vec::new();
        let parts = match &self.form {
            Form::Literal(_) | Form::Name(_) => Vec::new(),
            Form::Tuple(parts) | Form::Template(parts) => parts.iter().collect(),
            Form::Object(pairs) => pairs.iter().flat_map(|(key, value)| [key, value]).collect(),
            Form::Conditional(parts) => parts.iter().collect(),
            Form::Call(call) => call.arguments.iter().collect(),
            Form::Traversal(base, steps) => {
                if let (Form::Name(root), [Step::Attribute(name), ..]) = (&base.form, &steps[..]) {
                    found.push((root.as_str(), name.as_str()));
                }
                [vec![&**base], indexes(steps)].concat()
            }
            Form::Not(operand) | Form::Negate(operand) => vec![&**operand],
            Form::Binary(_, operands) => operands.iter().collect(),
            Form::For(parts) => {
                let always = [&parts.collection, &parts.value].into_iter();
                always.chain(&parts.key).chain(&parts.condition).collect()
            }
        };
        found.extend(parts.into_iter().flat_map(Expression::references));
        found
    }
}

#[derive(Clone, Debug)]
pub(super) struct Call {
    pub(super) name: String,
    pub(super) arguments: Vec<Expression>,
    /// Whether the last argument is followed by `...`.
    pub(super) expands_last: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Step {
    Attribute(String),
    Index(Expression),
    /// `[*]` or `.*`, with the steps that it applies to each element.
    Splat(Vec<Step>),
}

#[derive(Clone, Debug)]
pub(super) struct For {
    pub(super) key_name: Option<String>,
    pub(super) value_name: String,
    pub(super) collection: Expression,
    /// Present if the result is an object.
    pub(super) key: Option<Expression>,
    pub(super) value: Expression,
    /// Whether values with the same key are gathered in a list.
    pub(super) groups: bool,
    pub(super) condition: Option<Expression>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Body {
    pub(super) arguments: Vec<(String, Expression)>,
    pub(super) blocks: Vec<Block>,
}

impl Body {
    pub(super) fn argument(&self, name: &str) -> Option<&Expression> {
        self.arguments
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, expression)| expression)
    }

    pub(super) fn blocks_of(&self, kind: &str) -> impl Iterator<Item = &Block> {
        self.blocks.iter().filter(move |block| block.kind == kind)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Block {
    pub(super) kind: String,
    pub(super) labels: Vec<String>,
    pub(super) place: Place,
    pub(super) body: Body,
}

impl Block {
    /// The kind of the block, or of the blocks that it makes if it is `dynamic`.
    pub(super) fn produces(&self) -> &str {
        self.labels
            .first()
            .filter(|_| self.kind == "dynamic")
            .unwrap_or(&self.kind)
    }
}

type ParseBody = Box<dyn FnOnce() -> Result<Body, String>>;

/// A block at the top of a file. Most have nothing to do with rules, so the body is parsed when it is first used.
pub(super) struct Declaration {
    pub(super) kind: String,
    pub(super) labels: Vec<String>,
    pub(super) place: Place,
    body: LazyCell<Result<Body, String>, ParseBody>,
}

impl Declaration {
    pub(super) fn new(
        kind: &str,
        labels: Vec<String>,
        place: Place,
        parse: impl FnOnce() -> Result<Body, String> + 'static,
    ) -> Declaration {
        Declaration {
            kind: kind.to_owned(),
            labels,
            place,
            body: LazyCell::new(Box::new(parse)),
        }
    }

    pub(super) fn body(&self) -> Result<&Body, String> {
        self.body.as_ref().map_err(String::clone)
    }

    /// The type of a resource or a data source, and the name of anything else.
    pub(super) fn first_label(&self) -> &str {
        self.labels.first().map_or("", String::as_str)
    }
}
