//! Finds thousands of short texts in a user agent, in one pass and without allocating.
//!
//! Every worker builds the index at every load, so it is a hash table on each pattern's first three
//! bytes, which takes no sorting and no automaton.

use std::borrow::Cow;
use std::ops::Range;

/// The length of the shortest pattern.
pub(crate) const SHORTEST: usize = 3;
const SLOT_BITS: u32 = 13;
/// Ends a chain, and is the index of no entry.
const NONE: u16 = u16::MAX;

/// A lower-case text, and the conditions on what precedes and follows it.
pub(crate) struct Pattern {
    text: Cow<'static, [u8]>,
    is_anchored: bool,
    starts_word: bool,
    ends_word: bool,
}

impl Pattern {
    /// Parses the syntax of the data files. A pattern matches whole words, except at an end that
    /// has a `*`. With a leading `^`, it matches only at the start of the user agent.
    pub(crate) fn parse(written: &'static str) -> Pattern {
        let text = written.trim_matches(['^', '*']).as_bytes();
        Pattern {
            text: text.into(),
            is_anchored: written.starts_with('^'),
            starts_word: !written.starts_with('*') && is_letter(text.first()),
            ends_word: !written.ends_with('*') && is_letter(text.last()),
        }
    }

    /// A pattern that matches anywhere, in either case.
    pub(crate) fn substring(text: &str) -> Pattern {
        Pattern {
            text: text.as_bytes().to_ascii_lowercase().into(),
            is_anchored: false,
            starts_word: false,
            ends_word: false,
        }
    }

    fn matches_at(&self, before: &[u8], rest: &[u8]) -> bool {
        !(self.is_anchored && !before.is_empty() || self.starts_word && is_letter(before.last()))
            && rest
                .strip_prefix(&*self.text)
                .is_some_and(|after| !(self.ends_word && is_letter(after.first())))
    }
}

fn is_letter(byte: Option<&u8>) -> bool {
    byte.is_some_and(u8::is_ascii_alphabetic)
}

/// A searchable set of patterns, each with a value.
pub(crate) struct Patterns<T> {
    /// For each hash slot, the index of the last entry added to it.
    heads: Vec<u16>,
    /// Each entry ends with the index of the previous entry in its slot.
    entries: Vec<(Pattern, T, u16)>,
}

impl<T: Copy> Patterns<T> {
    /// An empty set.
    pub(crate) fn new() -> Self {
        Self {
            heads: vec![NONE; 1 << SLOT_BITS],
            entries: Vec::new(),
        }
    }

    /// Adds a pattern, unless it is shorter than [`SHORTEST`] or the set has 65,535 already.
    pub(crate) fn add(&mut self, pattern: Pattern, value: T) {
        if let Ok(index) = u16::try_from(self.entries.len())
            && index != NONE
            && let Some(start) = pattern.text.first_chunk()
            && let Some(head) = self.heads.get_mut(slot(start))
        {
            let previous = std::mem::replace(head, index);
            self.entries.push((pattern, value, previous));
        }
    }

    /// The first match that starts at `from` or later in a lower-case text. Of those that start
    /// together it is the longest, and of equal ones the last added.
    pub(crate) fn find(&self, text: &[u8], from: usize) -> Option<(Range<usize>, T)> {
        for (at, start) in (from..).zip(text.get(from..)?.array_windows()) {
            let head = *self.heads.get(slot(start))?;
            if head != NONE
                && let Some((before, rest)) = text.split_at_checked(at)
                && let Some((length, value)) = self.longest(head, before, rest)
            {
                return Some((at..at + length, value));
            }
        }
        None
    }

    /// Every match of [`Self::find`], from left to right. They may overlap.
    pub(crate) fn all(&self, text: &[u8]) -> impl Iterator<Item = (Range<usize>, T)> {
        let mut from = 0;
        std::iter::from_fn(move || {
            self.find(text, from)
                .inspect(|(found, _)| from = found.start + 1)
        })
    }

    fn longest(&self, mut index: u16, before: &[u8], rest: &[u8]) -> Option<(usize, T)> {
        let mut best = None;
        while let Some((pattern, value, previous)) = self.entries.get(usize::from(index)) {
            let length = pattern.text.len();
            if best.is_none_or(|(longest, _)| length > longest) && pattern.matches_at(before, rest)
            {
                best = Some((length, *value));
            }
            index = *previous;
        }
        best
    }
}

fn slot(&[a, b, c]: &[u8; SHORTEST]) -> usize {
    (u32::from_le_bytes([a, b, c, 0]).wrapping_mul(0x9E37_79B1) >> (32 - SLOT_BITS)) as usize
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn marks_say_what_may_stand_around_a_pattern() {
        for (written, text, expected) in [
            ("bot", "a bot/1", true),
            ("bot", "robot", false),
            ("bot", "both", false),
            ("*bot", "robot", true),
            ("bot*", "both", true),
            ("bot/", "bot/v", true),
            ("^bot", "bot", true),
            ("^bot", "a bot", false),
        ] {
            let mut patterns = Patterns::new();
            patterns.add(Pattern::parse(written), ());
            let found = patterns.find(text.as_bytes(), 0);
            assert_eq!(found.is_some(), expected, "{written} in {text}");
        }
    }

    proptest! {
        #[test]
        fn the_leftmost_longest_substring_is_found(
            needles in prop::collection::vec("[ab]{3,6}", 1..8),
            text in "[abc]{0,30}",
        ) {
            let mut patterns = Patterns::new();
            needles.iter().for_each(|needle| patterns.add(Pattern::substring(needle), ()));
            let places = needles.iter().filter_map(|needle| text.find(needle).map(|at| at..at + needle.len()));
            let expected = places.min_by_key(|range| (range.start, usize::MAX - range.end));
            prop_assert_eq!(patterns.find(text.as_bytes(), 0).map(|found| found.0), expected);
        }
    }
}
