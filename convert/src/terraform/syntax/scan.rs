//! A pass over HCL before the parser sees it.
//!
//! It finds where each top-level block ends, and refuses text that would take the parser too long. It also turns
//! comments, and line breaks inside brackets, into spaces: Terraform allows them in places where the parser does not.

use std::ops::Range;

use super::Lines;
use crate::terraform::limits::{MAX_FILE_BYTES, MAX_NESTING};

/// The most work that one text may cause the parser, in bytes read.
pub(super) const MAX_WORK: usize = 2 * MAX_FILE_BYTES;
/// The parser compares each key of an object with all before it. This many comparisons count as one byte read.
const COMPARISONS_PER_BYTE: usize = 32;

pub(super) struct Scanned {
    /// Has the length of the original, so offsets hold for both.
    pub(super) text: String,
    pub(super) items: Vec<Item>,
}

/// A top-level block or argument.
pub(super) struct Item {
    pub(super) range: Range<usize>,
    /// The offset of its first opening brace.
    pub(super) brace: Option<usize>,
    pub(super) work: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Context<'a> {
    /// A file of blocks and arguments.
    File,
    /// A file that is one template.
    Template,
    /// A block or an object, where a line break ends an argument.
    Braces,
    /// Anything else that this byte closes.
    Brackets(u8),
    Quotes,
    Heredoc(&'a str),
}

#[derive(Clone, Copy)]
struct Level<'a> {
    context: Context<'a>,
    start: usize,
    keys: usize,
    /// In the current expression.
    operators: usize,
    /// How often the parser may read each byte. It reads a faulty operand twice if it follows two operators.
    passes: usize,
}

struct Scanner<'a> {
    source: &'a str,
    output: Vec<u8>,
    offset: usize,
    level: Level<'a>,
    outer: Vec<Level<'a>>,
    work: usize,
}

pub(super) fn scan(
    source: &str,
    context: Context<'static>,
    lines: &Lines,
) -> Result<Scanned, String> {
    if source.len() > MAX_FILE_BYTES {
        return Err(format!(
            "{} is larger than the limit of {} MB for HCL",
            lines.start.file,
            MAX_FILE_BYTES >> 20
        ));
    }
    let level = Level {
        context,
        start: 0,
        keys: 0,
        operators: 0,
        passes: 1,
    };
    let mut scanner = Scanner {
        source,
        output: source.into(),
        offset: 0,
        level,
        outer: Vec::new(),
        work: 0,
    };
    let items = scanner
        .items()
        .map_err(|problem| format!("{}: {problem}", lines.place(scanner.offset)))?;
    Ok(Scanned {
        text: String::from_utf8_lossy(&scanner.output).into_owned(),
        items,
    })
}

impl<'a> Scanner<'a> {
    fn rest(&self) -> &'a [u8] {
        self.source
            .as_bytes()
            .get(self.offset..)
            .unwrap_or_default()
    }

    /// After an error, `offset` is its place.
    fn items(&mut self) -> Result<Vec<Item>, String> {
        let (mut items, mut current) = (Vec::new(), None::<Item>);
        while let Some(&byte) = self.rest().first() {
            let (start, work_before, is_at_top) = (self.offset, self.work, self.outer.is_empty());
            let passes = self.level.passes;
            match self.level.context {
                Context::Template | Context::Quotes | Context::Heredoc(_) => {
                    self.step_in_text(byte)?
                }
                _ => self.step_in_code(byte)?,
            }
            self.work = self
                .work
                .saturating_add(passes.saturating_mul(self.offset - start));
            if self.work > MAX_WORK {
                return Err("too complex to parse: an object has too many keys, or operators are nested too deeply".into());
            }
            if is_at_top && byte == b'\n' {
                items.extend(current.take());
            } else if !self.output[start].is_ascii_whitespace() {
                let item = current.get_or_insert(Item {
                    range: start..start,
                    brace: None,
                    work: 0,
                });
                item.range.end = self.offset.min(self.source.len());
                item.brace = item.brace.or((is_at_top && byte == b'{').then_some(start));
                item.work += self.work - work_before;
            }
        }
        if !self.outer.is_empty() {
            self.offset = self.level.start;
            return Err(match self.level.context {
                Context::Quotes => "this string is not closed".into(),
                Context::Heredoc(word) => format!("this heredoc has no line {word} to end it"),
                Context::Brackets(closer) => format!(
                    "the closing {} for this line is missing",
                    char::from(closer)
                ),
                _ => "the closing } for this line is missing".into(),
            });
        }
        items.extend(current);
        Ok(items)
    }

    fn step_in_text(&mut self, byte: u8) -> Result<(), String> {
        match (self.rest(), self.level.context) {
            ([b'$', b'$', b'{', ..] | [b'%', b'%', b'{', ..], _) => self.offset += 3,
            ([b'$' | b'%', b'{', ..], _) => self.open(Context::Brackets(b'}'), 2)?,
            ([b'\\', _, ..], Context::Quotes) => self.offset += 2,
            ([b'"', ..], Context::Quotes) => self.close(1),
            ([b'\n', ..], Context::Quotes) => return Err("this string is not closed".into()),
            ([_, after @ ..], Context::Heredoc(word))
                if byte == b'\n' && first_line(after).trim_ascii() == word.as_bytes() =>
            {
                self.close(1 + first_line(after).len());
            }
            _ => self.offset += 1,
        }
        Ok(())
    }

    fn step_in_code(&mut self, byte: u8) -> Result<(), String> {
        let (rest, context) = (self.rest(), self.level.context);
        match rest {
            [b'#', ..] | [b'/', b'/', ..] => self.blank(first_line(rest).len()),
            [b'/', b'*', inside @ ..] => {
                let length = inside
                    .windows(2)
                    .position(|pair| pair == b"*/")
                    .ok_or("this comment is not closed")?;
                self.blank(length + 4);
            }
            [b'<', b'<', ..] => self.open_heredoc()?,
            [b'"', ..] => self.open(Context::Quotes, 1)?,
            [b'(', ..] => self.open(Context::Brackets(b')'), 1)?,
            [b'[', ..] => self.open(Context::Brackets(b']'), 1)?,
            [b'{', ..] => self.open(Context::Braces, 1)?,
            [b'}', ..] if context == Context::Braces => self.close(1),
            _ if context == Context::Brackets(byte) => self.close(1),
            [b')' | b']' | b'}', ..] => return Err(format!("unexpected {}", char::from(byte))),
            [b'\n', ..] if matches!(context, Context::Brackets(_)) => self.blank(1),
            [b'\n' | b',', ..] => {
                self.level.operators = 0;
                self.offset += 1;
            }
            [b'&', b'&', ..] | [b'|', b'|', ..] | [b'=' | b'!' | b'<' | b'>', b'=', ..] => {
                self.operator(2)
            }
            [b'+' | b'-' | b'*' | b'/' | b'%' | b'<' | b'>', ..] => self.operator(1),
            [b'=' | b':', ..] if context == Context::Braces => {
                self.level.keys += 1;
                self.work += self.level.keys / COMPARISONS_PER_BYTE;
                self.offset += 1;
            }
            _ if byte.is_ascii_alphabetic() => {
                let (word, after) = rest.split_at(identifier_length(rest));
                let is_first = context == Context::Braces && self.level.keys == 0;
                if is_first && word == b"for" && identifier_length(after.trim_ascii_start()) > 0 {
                    self.level.context = Context::Brackets(b'}');
                }
                self.offset += word.len();
            }
            _ => self.offset += 1,
        }
        Ok(())
    }

    fn open_heredoc(&mut self) -> Result<(), String> {
        let line = first_line(self.rest());
        let word = str::from_utf8(line)
            .unwrap_or_default()
            .trim_start_matches(['<', '-']);
        if word.is_empty() || identifier_length(word.as_bytes()) != word.len() {
            return Err("expected a word and a line break after <<".into());
        }
        let next_line = first_line(self.rest().get(line.len() + 1..).unwrap_or_default());
        if next_line.trim_ascii() != word.as_bytes() {
            return self.open(Context::Heredoc(word), line.len());
        }
        // The parser would read past the end of an empty heredoc.
        let start = self.offset;
        self.blank(line.len() + 1 + next_line.len());
        self.output[start..start + 2].fill(b'"');
        Ok(())
    }

    fn open(&mut self, context: Context<'a>, length: usize) -> Result<(), String> {
        if self.outer.len() >= MAX_NESTING {
            return Err(format!(
                "nested deeper than the limit of {MAX_NESTING} levels"
            ));
        }
        let passes = self
            .level
            .passes
            .saturating_mul(if self.level.operators >= 2 { 2 } else { 1 });
        self.outer.push(self.level);
        self.level = Level {
            context,
            start: self.offset,
            keys: 0,
            operators: 0,
            passes,
        };
        self.offset += length;
        Ok(())
    }

    fn close(&mut self, length: usize) {
        self.level = self.outer.pop().unwrap_or(self.level);
        self.offset += length;
    }

    fn operator(&mut self, length: usize) {
        self.level.operators += 1;
        self.offset += length;
    }

    fn blank(&mut self, length: usize) {
        self.output[self.offset..self.offset + length].fill(b' ');
        self.offset += length;
    }
}

fn first_line(bytes: &[u8]) -> &[u8] {
    bytes
        .split(|byte| *byte == b'\n')
        .next()
        .unwrap_or_default()
}

pub(super) fn identifier_length(bytes: &[u8]) -> usize {
    bytes
        .iter()
        .take_while(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(byte) || !byte.is_ascii())
        .count()
}
