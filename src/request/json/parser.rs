//! Reads JSON in one pass. It notes the first fault and carries on, through the comments, single quotes and bare
//! words that lenient parsers accept.

use std::ops::Range;

use super::{JsonDocument, Kind, Node};
use crate::request::encoding::{hex, push_char};

struct Parser<'a> {
    rest: &'a [u8],
    document: JsonDocument,
    /// The containers that are not yet closed, outermost first.
    open: Vec<(usize, Kind)>,
    /// The last node is a key that waits for its value.
    awaits_value: bool,
}

pub(super) fn parse(body: &[u8]) -> JsonDocument {
    let mut parser = Parser {
        rest: body,
        document: JsonDocument::default(),
        open: Vec::new(),
        awaits_value: false,
    };
    parser.document.text.reserve(body.len());
    parser.read_root();
    let has_container = matches!(
        parser.document.nodes.first(),
        Some(Node {
            kind: Kind::Object | Kind::Array,
            ..
        })
    );
    if !has_container || !parser.open.is_empty() || !parser.rest.trim_ascii().is_empty() {
        parser.fault();
    }
    while !parser.open.is_empty() {
        parser.close();
    }
    parser.document
}

impl<'a> Parser<'a> {
    fn fault(&mut self) {
        let sound = self.document.nodes.len();
        if self.document.fault.is_none() {
            self.document.fault = Some(sound);
            // The key came before the fault and its value comes after, so each needs a node of its own.
            if let Some(node) = self.document.nodes.last().filter(|_| self.awaits_value) {
                self.push(node.key.clone());
            }
        }
    }

    fn read_root(&mut self) {
        // The last byte that began a token, which decides whether a comma may follow.
        let mut previous = b'[';
        while self.document.nodes.is_empty() || !self.open.is_empty() {
            let start = self.rest.trim_ascii_start();
            let [byte, tail @ ..] = start else { return };
            self.rest = tail;
            match (*byte, tail) {
                (b'{', _) => self.begin(Kind::Object),
                (b'[', _) => self.begin(Kind::Array),
                (b'}' | b']', _) => {
                    let kind = if *byte == b'}' {
                        Kind::Object
                    } else {
                        Kind::Array
                    };
                    if self.close() != Some(kind) || previous == b',' {
                        self.fault();
                    }
                }
                (b':', _) if self.awaits_value => {}
                (b',', _) if !self.awaits_value && !matches!(previous, b',' | b'[' | b'{') => {}
                (b'"' | b'\'', _) => self.string(*byte),
                (b'/', [b'*', inside @ ..]) => {
                    self.skip_comment(inside, memchr::memmem::find(inside, b"*/").map(|at| at + 2))
                }
                (b'/', [b'/', ..]) | (b'#', _) => {
                    self.skip_comment(tail, memchr::memchr2(b'\n', b'\r', tail))
                }
                _ if ends_word(*byte) => self.fault(),
                _ => self.word(start),
            }
            previous = *byte;
        }
    }

    fn skip_comment(&mut self, inside: &'a [u8], length: Option<usize>) {
        self.fault();
        self.rest = length
            .and_then(|length| inside.get(length..))
            .unwrap_or_default();
    }

    fn expects_key(&self) -> bool {
        !self.awaits_value && matches!(self.open.last(), Some((_, Kind::Object)))
    }

    fn push(&mut self, key: Range<usize>) {
        let nodes = &mut self.document.nodes;
        let parent = self.open.last().map_or(0, |&(at, _)| at);
        nodes.push(Node {
            kind: Kind::Missing,
            parent,
            key,
            value: 0..0,
            end: nodes.len() + 1,
        });
    }

    fn value(&mut self, kind: Kind, value: Range<usize>) {
        if !std::mem::take(&mut self.awaits_value) {
            self.push(0..0);
        }
        if let Some(node) = self.document.nodes.last_mut() {
            (node.kind, node.value) = (kind, value);
        }
    }

    /// Takes the text written since `start` as a key or a value, whichever is due.
    fn scalar(&mut self, kind: Kind, start: usize) {
        let text = start..self.document.text.len();
        if self.expects_key() {
            self.push(text);
            self.awaits_value = true;
        } else {
            self.value(kind, text);
        }
    }

    fn begin(&mut self, kind: Kind) {
        if self.expects_key() {
            self.fault();
        }
        self.value(kind, 0..0);
        self.open.push((self.document.nodes.len() - 1, kind));
    }

    fn close(&mut self) -> Option<Kind> {
        if std::mem::take(&mut self.awaits_value) {
            self.fault();
        }
        let (at, kind) = self.open.pop()?;
        let end = self.document.nodes.len();
        self.document.nodes.get_mut(at)?.end = end;
        Some(kind)
    }

    /// A string with a fault inside, or without its end, is still inspected: the fault counts from after it.
    fn string(&mut self, quote: u8) {
        if quote != b'"' {
            self.fault();
        }
        let text = &mut self.document.text;
        let start = text.len();
        let mut sound = true;
        loop {
            let [byte, tail @ ..] = self.rest else {
                sound = false;
                break;
            };
            self.rest = tail;
            match *byte {
                byte if byte == quote => break,
                b'\\' => match unescape(tail) {
                    Some((code, rest)) => {
                        push_char(text, code);
                        self.rest = rest;
                    }
                    None => {
                        sound = false;
                        text.extend(self.rest.split_off_first());
                    }
                },
                byte => {
                    sound &= byte >= b' ';
                    text.push(byte);
                }
            }
        }
        self.scalar(Kind::Scalar, start);
        if !sound {
            self.fault();
        }
    }

    fn word(&mut self, start: &'a [u8]) {
        let word = start
            .split(|&byte| ends_word(byte))
            .next()
            .unwrap_or_default();
        self.rest = start.get(word.len()..).unwrap_or_default();
        if self.expects_key() || !(matches!(word, b"true" | b"false" | b"null") || is_number(word))
        {
            self.fault();
        }
        let at = self.document.text.len();
        self.document.text.extend_from_slice(word);
        self.scalar(
            if word == b"null" {
                Kind::Null
            } else {
                Kind::Scalar
            },
            at,
        );
    }
}

fn ends_word(byte: u8) -> bool {
    byte <= b' ' || b"{}[]:,\"'/#=;".contains(&byte)
}

fn is_number(word: &[u8]) -> bool {
    fn digits(text: &[u8]) -> Option<&[u8]> {
        let count = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        text.get(count..).filter(|_| count > 0)
    }
    let fraction = digits(word.strip_prefix(b"-").unwrap_or(word));
    let exponent = match fraction {
        Some([b'.', rest @ ..]) => digits(rest),
        other => other,
    };
    match exponent {
        Some([b'e' | b'E', b'+' | b'-', rest @ ..] | [b'e' | b'E', rest @ ..]) => digits(rest),
        other => other,
    }
    .is_some_and(<[u8]>::is_empty)
}

/// The code point of an escape, given from after its backslash, and what follows it.
fn unescape(escape: &[u8]) -> Option<(u32, &[u8])> {
    let (&letter, rest) = escape.split_first()?;
    let byte = match letter {
        b'"' | b'\\' | b'/' => letter,
        b'b' => 0x08,
        b'f' => 0x0C,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'u' => {
            let (unit, rest) = hex(rest, 4)?;
            return Some(
                match (
                    unit,
                    rest.strip_prefix(b"\\u").and_then(|next| hex(next, 4)),
                ) {
                    (0xD800..=0xDBFF, Some((low @ 0xDC00..=0xDFFF, rest))) => {
                        (0x10000 + ((unit - 0xD800) << 10) + (low - 0xDC00), rest)
                    }
                    _ => (unit, rest),
                },
            );
        }
        _ => return None,
    };
    Some((byte.into(), rest))
}
