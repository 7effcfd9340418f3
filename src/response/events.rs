//! Server-sent events, each of whose `data` is one JSON document.

use super::json::{Found, Scanner};

const DATA: &[u8] = b"data:";

#[derive(Default)]
pub(super) struct EventStream {
    /// The present line's first bytes, as many as [`DATA`] has.
    line_start: Vec<u8>,
    was_carriage_return: bool,
}

impl EventStream {
    pub(super) fn feed(&mut self, bytes: &[u8], json: &mut Scanner, found: Found) {
        for piece in bytes.split_inclusive(|byte| matches!(byte, b'\r' | b'\n')) {
            if std::mem::replace(&mut self.was_carriage_return, piece.ends_with(b"\r"))
                && piece == b"\n"
            {
                continue;
            }
            let (mut text, ends_line) = match piece {
                [text @ .., b'\r' | b'\n'] => (text, true),
                text => (text, false),
            };
            let lacking = (DATA.len() - self.line_start.len()).min(text.len());
            self.line_start
                .extend(text.split_off(..lacking).unwrap_or_default());
            if self.line_start == DATA {
                json.feed(text, found);
            }
            if ends_line {
                match &self.line_start[..] {
                    [] => json.finish(found),
                    _ => json.feed(b"\n", found),
                }
                self.line_start.clear();
            }
        }
    }
}
