//! Templates as ordinary expressions: `%{ if }` becomes a conditional, and `%{ for }` a call of `join`.

use hcl_edit::parser;
use hcl_edit::template::{Directive, Element, Strip};

use super::native::literal;
use super::{Call, Expression, For, Form, Lines, Place};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quoting {
    /// A heredoc or a file.
    None,
    Quoted,
    /// Inside a directive between quotes, where the parser leaves backslash escapes as they are.
    StillEscaped,
}

/// Whether a `~` asks for white space to be removed at each end of some text.
#[derive(Clone, Copy, Default)]
struct Trim {
    start: bool,
    end: bool,
}

impl Trim {
    fn between(opening: Strip, closing: Strip) -> Trim {
        Trim {
            start: opening.strip_end(),
            end: closing.strip_start(),
        }
    }

    /// What an element asks of the text before it (`end`) and of the text after it (`start`).
    fn beside(element: &Element) -> Trim {
        match element {
            Element::Literal(_) => Trim::default(),
            Element::Interpolation(interpolation) => {
                Trim::between(interpolation.strip, interpolation.strip)
            }
            Element::Directive(directive) => match &**directive {
                Directive::If(parts) => Trim::between(parts.endif_expr.strip, parts.if_expr.strip),
                Directive::For(parts) => {
                    Trim::between(parts.endfor_expr.strip, parts.for_expr.strip)
                }
            },
        }
    }

    /// Outside quotes, Terraform trims only the one line that touches the `~`.
    fn apply(self, text: &str, quoting: Quoting) -> String {
        let mut lines: Vec<_> = if quoting == Quoting::None {
            text.split_inclusive('\n').collect()
        } else {
            vec![text]
        };
        if let Some(first) = lines.first_mut().filter(|_| self.start) {
            *first = first.trim_start();
        }
        if let Some(last) = lines.last_mut().filter(|_| self.end) {
            *last = last.trim_end();
        }
        lines.concat()
    }
}

impl Lines {
    pub(super) fn template<'a>(
        &self,
        elements: impl Iterator<Item = &'a Element>,
        quoting: Quoting,
        place: &Place,
    ) -> Result<Expression, String> {
        let elements: Vec<_> = elements.collect();
        match elements[..] {
            // "${x}" is x itself, of whatever type.
            [Element::Interpolation(only)] => self.expression(&only.expr),
            _ => self.parts(elements.into_iter(), Trim::default(), quoting, place),
        }
    }

    fn parts<'a>(
        &self,
        elements: impl Iterator<Item = &'a Element>,
        outer: Trim,
        quoting: Quoting,
        place: &Place,
    ) -> Result<Expression, String> {
        let (mut elements, mut parts, mut start) = (elements.peekable(), Vec::new(), outer.start);
        while let Some(element) = elements.next() {
            parts.push(match element {
                Element::Literal(text) => {
                    let end = elements
                        .peek()
                        .map_or(outer.end, |next| Trim::beside(next).end);
                    literal(
                        Trim { start, end }.apply(&unescaped(text, quoting), quoting),
                        place,
                    )
                }
                Element::Interpolation(interpolation) => self.expression(&interpolation.expr)?,
                Element::Directive(directive) => self.directive(directive, quoting, place)?,
            });
            start = Trim::beside(element).start;
        }
        Ok(Expression {
            place: place.clone(),
            form: Form::Template(parts),
        })
    }

    fn directive(
        &self,
        directive: &Directive,
        quoting: Quoting,
        place: &Place,
    ) -> Result<Expression, String> {
        let quoting = if quoting == Quoting::None {
            quoting
        } else {
            Quoting::StillEscaped
        };
        let form = match directive {
            Directive::If(parts) => {
                let (first, last) = (&parts.if_expr, parts.endif_expr.strip);
                let middle = parts
                    .else_expr
                    .as_ref()
                    .map_or(last, |otherwise| otherwise.strip);
                let otherwise = parts
                    .else_expr
                    .iter()
                    .flat_map(|otherwise| otherwise.template.iter());
                Form::Conditional(Box::new([
                    self.expression(&first.cond_expr)?,
                    self.parts(
                        first.template.iter(),
                        Trim::between(first.strip, middle),
                        quoting,
                        place,
                    )?,
                    self.parts(otherwise, Trim::between(middle, last), quoting, place)?,
                ]))
            }
            Directive::For(parts) => {
                let head = &parts.for_expr;
                let each = Form::For(Box::new(For {
                    key_name: head.key_var.as_ref().map(|name| name.as_str().to_owned()),
                    value_name: head.value_var.as_str().to_owned(),
                    collection: self.expression(&head.collection_expr)?,
                    key: None,
                    value: self.parts(
                        head.template.iter(),
                        Trim::between(head.strip, parts.endfor_expr.strip),
                        quoting,
                        place,
                    )?,
                    groups: false,
                    condition: None,
                }));
                let arguments = vec![
                    literal("", place),
                    Expression {
                        place: place.clone(),
                        form: each,
                    },
                ];
                Form::Call(Call {
                    name: "join".into(),
                    arguments,
                    expands_last: false,
                })
            }
        };
        Ok(Expression {
            place: place.clone(),
            form,
        })
    }
}

fn unescaped(text: &str, quoting: Quoting) -> String {
    if quoting == Quoting::StillEscaped
        && let Ok(parsed) = parser::parse_expr(&format!(
            "\"{}\"",
            text.replace("${", "$${").replace("%{", "%%{")
        ))
        && let Some(text) = parsed.as_str()
    {
        return text.to_owned();
    }
    text.to_owned()
}
