//! The tokens that a language model's API says a request has used.
//!
//! | API | where | members |
//! |---|---|---|
//! | OpenAI, chat and embeddings | `usage`, in a stream's last chunk | `total_tokens`, `prompt_tokens`, `completion_tokens` |
//! | OpenAI, responses | `usage`, or `response.usage` in a stream | `total_tokens`, `input_tokens`, `output_tokens` |
//! | Anthropic | `usage`, and `message.usage` at a stream's start | no total; the two cache members are not in `input_tokens` |
//! | Gemini | `usageMetadata`, in each chunk or each item of an array | `totalTokenCount`, and its four parts |
//!
//! Every stream gives running totals, so each member's highest value counts.

use crate::request::number::number;

const PARENTS: [&str; 4] = [
    "/usage/",
    "/response/usage/",
    "/message/usage/",
    "/usageMetadata/",
];
/// The names of the total, and then those of each of its parts.
const MEMBERS: [&[&str]; 5] = [
    &["total_tokens", "totalTokenCount"],
    &["prompt_tokens", "input_tokens", "promptTokenCount"],
    &["completion_tokens", "output_tokens", "candidatesTokenCount"],
    &["cache_creation_input_tokens", "thoughtsTokenCount"],
    &["cache_read_input_tokens", "toolUsePromptTokenCount"],
];

/// One for each of [`MEMBERS`].
#[derive(Default)]
pub(super) struct Tokens([Option<u64>; 5]);

impl Tokens {
    pub(super) fn note(&mut self, pointer: &[u8], written: &[u8]) {
        let digits = pointer
            .iter()
            .skip(1)
            .take_while(|it| it.is_ascii_digit())
            .count();
        let in_item = pointer
            .get(digits + 1..)
            .filter(|_| digits > 0)
            .unwrap_or(pointer);
        let Some(name) = PARENTS
            .iter()
            .find_map(|it| in_item.strip_prefix(it.as_bytes()))
        else {
            return;
        };
        for (names, highest) in MEMBERS.iter().zip(&mut self.0) {
            if names.iter().any(|it| it.as_bytes() == name) {
                *highest = number(written, f64::ceil).max(*highest);
            }
        }
    }

    /// Where the parts and a total differ, the API's own total is right: some count cached tokens twice.
    pub(super) fn total(&self) -> Option<u64> {
        let [total, parts @ ..] = self.0;
        total.or_else(|| parts.into_iter().flatten().reduce(|sum, part| sum + part))
    }
}
