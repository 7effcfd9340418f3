//! Classifies a user agent by its shape, whether or not the catalogue names its sender.
//!
//! Bots are too many to list, and browsers are few. So a user agent counts as a person's only if it
//! is laid out like a browser's or names a personal device, and has no word that bots describe
//! themselves with.

use super::layout::has_misplaced_words;
use super::patterns::{Pattern, Patterns};
use crate::request::split_once;

/// How much of a user agent is read. In-app browsers write the longest, of about 600 bytes.
pub(crate) const MAX_LENGTH: usize = 768;
/// Takes the place of text that must match nothing.
const BLANK: u8 = b'_';

/// What kind of client a user agent appears to come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// A person's browser, app or device.
    Browser,
    /// A browser that a program drives.
    AutomatedBrowser,
    /// It has nothing of a bot's, and nothing of a known browser's. A new browser looks so, and so does a new tool.
    Unfamiliar,
    /// Any other program.
    Other,
}

/// A user agent in lower case.
pub(crate) struct UserAgent {
    bytes: [u8; MAX_LENGTH],
    length: usize,
}

impl UserAgent {
    /// Copies the first [`MAX_LENGTH`] bytes of the header.
    pub(crate) fn new(header: &[u8]) -> UserAgent {
        let (mut bytes, header) = ([0; MAX_LENGTH], header.trim_ascii());
        for (to, from) in bytes.iter_mut().zip(header) {
            *to = from.to_ascii_lowercase();
        }
        let length = header.len().min(MAX_LENGTH);
        UserAgent { bytes, length }
    }

    /// The text in lower case, with any blanked parts.
    pub(crate) fn text(&self) -> &[u8] {
        self.bytes.get(..self.length).unwrap_or_default()
    }

    fn blank(&mut self, range: std::ops::Range<usize>) {
        self.bytes.get_mut(range).unwrap_or_default().fill(BLANK);
    }
}

/// The sections of `data/words.txt`. That file explains each.
#[derive(Clone, Copy, PartialEq)]
enum Word {
    Harmless,
    Automated,
    Bot,
    Compatible,
    Hint,
    Engine,
    Browser,
    SmallBrowser,
    Device,
    Android,
}

/// An index of the words in `data/words.txt`.
pub(crate) struct ShapeClassifier(Patterns<Word>);

impl ShapeClassifier {
    /// Builds the index.
    pub(crate) fn new() -> ShapeClassifier {
        let (mut patterns, mut word) = (Patterns::new(), Word::Harmless);
        for line in include_str!("data/words.txt").lines() {
            match line {
                "[harmless]" => word = Word::Harmless,
                "[automated]" => word = Word::Automated,
                "[bot]" => word = Word::Bot,
                "[compatible]" => word = Word::Compatible,
                "[hint]" => word = Word::Hint,
                "[engine]" => word = Word::Engine,
                "[browser]" => word = Word::Browser,
                "[small browser]" => word = Word::SmallBrowser,
                "[device]" => word = Word::Device,
                _ if line.is_empty() || line.starts_with('#') => {}
                _ => (line.split('|'))
                    .for_each(|pattern| patterns.add(Pattern::parse(pattern), word)),
            }
        }
        patterns.add(Pattern::parse("*android*"), Word::Android);
        ShapeClassifier(patterns)
    }

    /// Returns the shape of `agent`. It also blanks the parts that only look like a bot's name,
    /// such as the phone maker Cubot, so that the catalogue does not match them either.
    pub(crate) fn classify(&self, agent: &mut UserAgent) -> Shape {
        let (mut seen, mut from) = (0_u16, 0);
        let bit = |word: Word| 1 << word as u8;
        while let Some((found, word)) = self.0.find(agent.text(), from) {
            from = found.start + 1;
            match word {
                Word::Harmless => agent.blank(found),
                Word::Android if seen & bit(word) == 0 => {
                    let model = phone_model(agent.text().get(found.end..).unwrap_or_default());
                    agent.blank(found.end..found.end + model);
                }
                Word::Compatible if follows_mozilla(agent.text(), found.start) => {
                    seen |= bit(Word::Hint)
                }
                Word::Compatible => seen |= bit(Word::Bot),
                _ => {}
            }
            seen |= bit(word);
        }
        let has = |word| seen & bit(word) != 0;
        let text = agent.text();
        let is_browser = has(Word::Browser)
            || has(Word::Engine) && starts_like_a_browser(text) && !has_misplaced_words(text);
        let is_device = has(Word::Device) || has(Word::Android);
        if has(Word::Automated) {
            Shape::AutomatedBrowser
        } else if has(Word::Bot) {
            Shape::Other
        } else if is_device || has(Word::SmallBrowser) {
            Shape::Browser
        } else if has(Word::Hint) || has_contact(text) {
            Shape::Other
        } else if is_browser {
            Shape::Browser
        } else if has(Word::Engine) || text.is_empty() {
            Shape::Other
        } else {
            Shape::Unfamiliar
        }
    }
}

/// The length of the phone's model name at the start of `rest`, the text after "android". It is
/// blanked, because phones have names such as Spider, Robot and Scan.
fn phone_model(rest: &[u8]) -> usize {
    let end = [&b"build/"[..], b") applewebkit"].map(|marker| find(rest, marker));
    let end = end.into_iter().flatten().min().unwrap_or(0);
    let model = rest.get(..end).unwrap_or_default();
    let is_a_bots = [&b"compatible"[..], b"http", b"bot/", b"spider/"]
        .iter()
        .any(|marker| find(model, marker).is_some());
    if is_a_bots { 0 } else { end }
}

fn follows_mozilla(text: &[u8], at: usize) -> bool {
    let before = text.get(at.saturating_sub("mozilla/4.08 (".len())..at);
    before.is_some_and(|before| find(before, b"mozilla").is_some())
}

/// Bots put their name before a browser's text, or leave out the comment about the platform.
fn starts_like_a_browser(text: &[u8]) -> bool {
    let imitates_browser = || {
        find(text, b"mozilla")
            .or(find(text, b"compatible"))
            .is_some()
    };
    let comment = split_once(text, b'(').1;
    (text.starts_with(b"mozilla") || text.starts_with(b"\"mozilla") || !imitates_browser())
        && comment.is_some_and(|comment| !comment.starts_with(b"khtml"))
}

/// Whether the text has an email address or a domain name, as bots give for contacting their
/// operator.
fn has_contact(text: &[u8]) -> bool {
    memchr::memchr2_iter(b'.', b'@', text).any(|at| {
        let Some(([.., last], [mark, rest @ ..])) = text.split_at_checked(at) else {
            return false;
        };
        let name = rest.split(|byte| !byte.is_ascii_alphanumeric()).next();
        let name = name.unwrap_or_default();
        let is_word = !name.is_empty() && name.iter().all(u8::is_ascii_alphabetic);
        let is_domain = match name {
            b"com" | b"net" | b"org" | b"info" | b"biz" | b"edu" | b"gov" | b"xyz" => true,
            b"cloud" | b"tech" | b"tools" | b"online" | b"site" | b"social" | b"digital" => true,
            b"io" | b"ai" => true,
            // After a digit, two letters are part of a version.
            [_, _] => last.is_ascii_alphabetic() && name != b"js",
            _ => false,
        };
        last.is_ascii_alphanumeric() && is_word && (*mark == b'@' || is_domain)
    })
}

/// The first position of `needle`. On texts this short, that is quicker than building a `memmem`
/// searcher.
pub(super) fn find(text: &[u8], needle: &[u8]) -> Option<usize> {
    let starts_needle = |&at: &usize| text.get(at..).is_some_and(|rest| rest.starts_with(needle));
    memchr::memchr_iter(*needle.first()?, text).find(starts_needle)
}
