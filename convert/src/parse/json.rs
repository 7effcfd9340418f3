//! JSON, read by `serde_json`.

use std::cell::Cell;
use std::io;

use anyhow::{Result, anyhow};
use serde::de::{self, DeserializeSeed};

use super::tree::{Content, ContentVisitor, Format, Name, ScalarKind, Tree};
use super::{MAX_DEPTH, too_deep, too_many};

/// Names and values. The filter takes a million values, and each may have a name.
const MAX_NODES: usize = 2_000_000;

pub(super) fn documents(text: &str) -> Result<Vec<Tree>> {
    let input = Input {
        bytes: text.as_bytes(),
        offset: Cell::new(0),
        line: Cell::new(1),
        nodes: Cell::new(0),
    };
    let (mut parser, mut documents) = (serde_json::Deserializer::from_reader(&input), Vec::new());
    while parser.end().is_err() {
        let reader = Reader {
            input: &input,
            depth: 0,
        };
        let document = reader.deserialize(&mut parser);
        documents.push(document.map_err(|error| anyhow!("not valid JSON: {error}"))?);
    }
    Ok(documents)
}

/// `serde_json` gives no positions. But it reads one byte at a time, so its input knows where it is.
struct Input<'a> {
    bytes: &'a [u8],
    offset: Cell<usize>,
    /// The line of the last byte that was read.
    line: Cell<usize>,
    nodes: Cell<usize>,
}

impl io::Read for &Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let offset = self.offset.get();
        let (Some(byte), Some(first)) = (self.bytes.get(offset), buffer.first_mut()) else {
            return Ok(0);
        };
        if offset > 0 && self.bytes[offset - 1] == b'\n' {
            self.line.update(|line| line + 1);
        }
        *first = *byte;
        self.offset.set(offset + 1);
        Ok(1)
    }
}

impl Input<'_> {
    /// The number or boolean that was just read. The parser is one byte past the end of a number.
    fn last_word(&self) -> std::ops::Range<usize> {
        let is_part = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        let read = &self.bytes[..self.offset.get()];
        let end = read.iter().rposition(is_part).map_or(0, |last| last + 1);
        let before = read[..end].iter().rposition(|byte| !is_part(byte));
        before.map_or(0, |before| before + 1)..end
    }

    fn count_node<E: de::Error>(&self) -> Result<(), E> {
        self.nodes.update(|nodes| nodes + 1);
        if self.nodes.get() > MAX_NODES {
            return Err(E::custom(too_many(MAX_NODES)));
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    input: &'a Input<'a>,
    depth: usize,
}

impl<'de> DeserializeSeed<'de> for Reader<'_> {
    type Value = Tree;

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<Tree, D::Error> {
        self.input.count_node()?;
        // The parser has looked at the first byte of an item. A member gets the line of its name later.
        let line = self.input.line.get();
        let content = match parser.deserialize_any(ContentVisitor(self))? {
            word @ Content::Scalar {
                kind: ScalarKind::Number | ScalarKind::Boolean,
                ..
            } => word.with_span(self.input.last_word()),
            Content::Scalar { text, span, .. } => Content::Scalar {
                kind: ScalarKind::Text,
                text,
                span,
            },
            other => other,
        };
        Ok(Tree::new(line, content))
    }
}

impl<'de> Format<'de> for Reader<'_> {
    fn next_name<A: de::MapAccess<'de>>(self, members: &mut A) -> Result<Option<Name>, A::Error> {
        let Some(name) = members.next_key()? else {
            return Ok(None);
        };
        self.input.count_node()?;
        Ok(Some(Name {
            text: name,
            line: self.input.line.get(),
            is_plain: false,
        }))
    }

    fn inside<E: de::Error>(self) -> Result<Self, E> {
        if self.depth == MAX_DEPTH {
            return Err(E::custom(too_deep()));
        }
        let depth = self.depth + 1;
        Ok(Reader { depth, ..self })
    }
}
