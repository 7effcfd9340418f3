//! A parsed value with its line.

use std::fmt;
use std::ops::Range;

use serde::de::{self, DeserializeSeed};
use serde_json::{Number, Value};

/// A value of a JSON or YAML file.
#[derive(Debug)]
pub(crate) struct Tree {
    line: u32,
    content: Content,
    has_plain_name: bool,
    pub(super) is_tagged: bool,
}

#[derive(Debug)]
pub(crate) enum Content {
    Null,
    Scalar {
        kind: ScalarKind,
        /// A string's value, or a number or a boolean as it is written.
        text: Box<str>,
        /// Its bytes in the file.
        span: Range<u32>,
    },
    List(Box<[Tree]>),
    /// In the order of the names.
    Map(Box<[(Box<str>, Tree)]>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ScalarKind {
    Boolean,
    Number,
    /// A string without quotes, to which YAML 1.1 may give another type.
    PlainText,
    Text,
}

/// A member that an object has twice.
pub(crate) struct Repeat {
    /// The names from the top of the document to the member, without the indexes of lists.
    pub path: Vec<String>,
    /// The earlier value, which the tree does not hold.
    pub lost: Tree,
    /// The line of the later one.
    line: usize,
    pub is_equal: bool,
}

impl Repeat {
    /// Each holds a copy of its path, so only one more than this many are recorded.
    pub(crate) const MAX: usize = 100;
}

impl fmt::Display for Repeat {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let name = self.path.last().map_or("", String::as_str);
        write!(
            f,
            "line {}: {:?} appears twice in one object, first on line {}; keep one, or join them",
            self.line,
            ratewall::terminal::printable_prefix(name, 80),
            self.lost.line()
        )
    }
}

impl Tree {
    pub(crate) fn new(line: usize, content: Content) -> Tree {
        let line = line.try_into().unwrap_or(u32::MAX);
        Tree {
            line,
            content,
            has_plain_name: false,
            is_tagged: false,
        }
    }

    /// An object, whose members need not be in order.
    pub(crate) fn object(line: usize, mut members: Vec<(Box<str>, Tree)>) -> Tree {
        members.sort_by(|(left, _), (right, _)| left.cmp(right));
        Tree::new(line, Content::Map(members.into()))
    }

    /// From 1. A member has the line of its name.
    pub(crate) fn line(&self) -> usize {
        self.line as usize
    }

    /// Whether it is a member whose name has no quotes.
    pub(crate) fn has_plain_name(&self) -> bool {
        self.has_plain_name
    }

    /// Whether it, or any value in it, has a YAML tag.
    pub(crate) fn has_tags(&self) -> bool {
        let members = self.members().iter().map(|(_, member)| member);
        self.is_tagged || members.chain(self.items()).any(Tree::has_tags)
    }

    pub(crate) fn content(&self) -> &Content {
        &self.content
    }

    pub(crate) fn member(&self, name: &str) -> Option<&Tree> {
        let members = self.members();
        let index = members.binary_search_by(|(known, _)| (**known).cmp(name));
        Some(&members[index.ok()?].1)
    }

    /// The members of an object, and nothing for any other value.
    pub(crate) fn members(&self) -> &[(Box<str>, Tree)] {
        match &self.content {
            Content::Map(members) => members,
            _ => &[],
        }
    }

    /// The items of a list, and nothing for any other value.
    pub(crate) fn items(&self) -> &[Tree] {
        match &self.content {
            Content::List(items) => items,
            _ => &[],
        }
    }

    /// A string's value, or a number or a boolean as it is written.
    pub(crate) fn written(&self) -> Option<&str> {
        match &self.content {
            Content::Scalar { text, .. } => Some(text),
            _ => None,
        }
    }

    /// A number that would print differently, such as the version `1.10`, becomes a string.
    /// Whatever wants a number takes one in a string, and whatever wants text then gets the right text.
    pub(crate) fn to_value(&self) -> Value {
        match &self.content {
            Content::Null => Value::Null,
            Content::Scalar { kind, text, .. } => match kind {
                ScalarKind::Boolean => text.eq_ignore_ascii_case("true").into(),
                ScalarKind::Number
                    if let Ok(number) = text.parse::<Number>()
                        && number.to_string() == **text =>
                {
                    number.into()
                }
                _ => (**text).into(),
            },
            Content::List(items) => items.iter().map(Tree::to_value).collect(),
            Content::Map(members) => members
                .iter()
                .map(|(name, member)| (&**name, member.to_value()))
                .collect(),
        }
    }

    /// Completes what a parser gave, and takes out each member that a later one of its name replaces.
    pub(super) fn finish(&mut self, source: &str) -> Vec<Repeat> {
        self.read_scalars(source);
        let mut repeats = Vec::new();
        self.take_repeats(&mut Vec::new(), &mut repeats);
        repeats.sort_by_key(|repeat| repeat.line);
        repeats
    }

    /// Serde passes on a scalar's value and not its spelling, which is therefore taken from the file.
    fn read_scalars(&mut self, source: &str) {
        match &mut self.content {
            Content::Null => {}
            Content::Scalar { kind, text, span } => {
                let written = source.get(span.start as usize..span.end as usize);
                let written = written.unwrap_or_default();
                match kind {
                    ScalarKind::PlainText if written != &**text => *kind = ScalarKind::Text,
                    ScalarKind::PlainText | ScalarKind::Text => {}
                    // A tag such as `!!int` may stand before quotes.
                    _ => *text = written.trim_matches(['"', '\'']).into(),
                }
            }
            Content::List(items) => items.iter_mut().for_each(|item| item.read_scalars(source)),
            Content::Map(members) => members
                .iter_mut()
                .for_each(|(_, member)| member.read_scalars(source)),
        }
    }

    fn take_repeats<'a>(&'a mut self, path: &mut Vec<&'a str>, found: &mut Vec<Repeat>) {
        let members = match &mut self.content {
            Content::List(items) => {
                return items
                    .iter_mut()
                    .for_each(|item| item.take_repeats(path, found));
            }
            Content::Map(members) => members,
            _ => return,
        };
        if members.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            let mut kept: Vec<(Box<str>, Tree)> = Vec::new();
            for (name, member) in std::mem::take(members) {
                let earlier = kept.pop_if(|(earlier, _)| *earlier == name);
                if let Some((_, lost)) = earlier.filter(|_| found.len() <= Repeat::MAX) {
                    let path = path.iter().copied().chain([&*name]);
                    found.push(Repeat {
                        path: path.map(|name| name.chars().take(256).collect()).collect(),
                        line: member.line(),
                        is_equal: lost.is_equal(&member),
                        lost,
                    });
                }
                kept.push((name, member));
            }
            *members = kept.into();
        }
        for (name, member) in members {
            path.push(name);
            member.take_repeats(path, found);
            path.pop();
        }
    }

    fn is_equal(&self, other: &Tree) -> bool {
        let (mut items, mut members) = (
            self.items().iter().zip(other.items()),
            self.members().iter().zip(other.members()),
        );
        let outline = |tree: &Tree| {
            let kind = std::mem::discriminant(&tree.content);
            (kind, tree.items().len(), tree.members().len())
        };
        outline(self) == outline(other)
            && self.written() == other.written()
            && items.all(|(left, right)| left.is_equal(right))
            && members.all(|(left, right)| left.0 == right.0 && left.1.is_equal(&right.1))
    }
}

impl Content {
    /// Says where in the file a scalar is.
    pub(super) fn with_span(mut self, bytes: Range<usize>) -> Content {
        if let Content::Scalar { span, .. } = &mut self {
            *span = bytes.start as u32..bytes.end as u32;
        }
        self
    }
}

/// The name of a member.
pub(super) struct Name {
    pub text: String,
    pub line: usize,
    pub is_plain: bool,
}

/// What JSON and YAML do differently: how a value and a member's name are read with their lines.
pub(super) trait Format<'de>: DeserializeSeed<'de, Value = Tree> + Copy {
    fn next_name<A: de::MapAccess<'de>>(self, members: &mut A) -> Result<Option<Name>, A::Error>;

    /// Called at the start of a list or an object. Returns the reader for what is inside.
    fn inside<E: de::Error>(self) -> Result<Self, E>;
}

/// Reads the content of one value.
pub(super) struct ContentVisitor<F>(pub F);

fn scalar<E>(kind: ScalarKind, text: &str) -> Result<Content, E> {
    Ok(Content::Scalar {
        kind,
        text: text.into(),
        span: 0..0,
    })
}

macro_rules! numbers {
    ($($method:ident: $kind:ty),*) => {
        $(fn $method<E>(self, _: $kind) -> Result<Content, E> {
            scalar(ScalarKind::Number, "")
        })*
    };
}

impl<'de, F: Format<'de>> de::Visitor<'de> for ContentVisitor<F> {
    type Value = Content;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_unit<E>(self) -> Result<Content, E> {
        Ok(Content::Null)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Content, E> {
        scalar(ScalarKind::Boolean, "")
    }

    numbers!(visit_i64: i64, visit_u64: u64, visit_i128: i128, visit_u128: u128, visit_f64: f64);

    fn visit_str<E>(self, text: &str) -> Result<Content, E> {
        scalar(ScalarKind::PlainText, text)
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut access: A) -> Result<Content, A::Error> {
        let (inside, mut items) = (self.0.inside()?, Vec::new());
        while let Some(item) = access.next_element_seed(inside)? {
            items.push(item);
        }
        Ok(Content::List(items.into()))
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut access: A) -> Result<Content, A::Error> {
        let (inside, mut members) = (self.0.inside()?, Vec::new());
        while let Some(name) = inside.next_name(&mut access)? {
            let mut member = access.next_value_seed(inside)?;
            (member.line, member.has_plain_name) = (name.line as u32, name.is_plain);
            members.push((name.text.into(), member));
        }
        Ok(Tree::object(0, members).content)
    }
}
