//! The CAPTCHA's puzzles: characters to read, or tones to count.
//!
//! Both are sent uncompressed and always have the same size, so that a file's structure and length
//! do not reveal the answer.

mod picture;
mod random;
mod sound;

use random::Random;

/// The number of characters in an answer.
pub(super) const LENGTH: usize = 6;
pub(super) type Answer = [u8; LENGTH];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Medium {
    Picture,
    Sound,
}

pub(super) struct Puzzle {
    pub(super) answer: Answer,
    pub(super) content_type: &'static str,
    pub(super) content: Vec<u8>,
}

impl Puzzle {
    /// `seed` must be secret, since the answer follows from it.
    pub(super) fn new(medium: Medium, seed: [u8; 16]) -> Puzzle {
        let mut random = Random::new(seed);
        match medium {
            Medium::Picture => picture::generate(&mut random),
            Medium::Sound => sound::generate(&mut random),
        }
    }
}

/// Ignores case, spaces and punctuation. A character that puzzles never use counts as the one that it resembles.
pub(super) fn is_correct(answer: &Answer, typed: &[u8]) -> bool {
    let typed = typed.iter().filter(|byte| byte.is_ascii_alphanumeric());
    let meant = |byte: &u8| match byte.to_ascii_uppercase() {
        b'O' | b'0' => b'D',
        b'V' => b'U',
        b'R' => b'P',
        other => other,
    };
    typed.map(meant).eq(*answer)
}
