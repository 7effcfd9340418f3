//! Reads a response's body as it passes, in bounded memory, for what rules want to know of it.

mod events;
mod json;
mod llm;

use std::io::{self, Write};

use flate2::write::{MultiGzDecoder, ZlibDecoder};
use memchr::memmem;

use crate::request::Headers;
use events::EventStream;
use json::Scanner;
use llm::Tokens;

/// Whether a response is a failure is judged by this much of its body, once decompressed.
pub(crate) const JUDGED_BYTES: usize = 1 << 20;

/// What rules want to know of a body, and what has been found so far.
#[derive(Default)]
pub struct Findings {
    /// Each text, and whether it has been seen.
    texts: Vec<(String, bool)>,
    /// Each JSON pointer, and the latest value there that is not null.
    values: Vec<(String, Option<String>)>,
    tokens: Option<Tokens>,
    /// Whether a cost is wanted, which may stand at the very end.
    reads_to_the_end: bool,
}

impl Findings {
    pub(crate) fn want_text(&mut self, text: &str) {
        self.texts.push((text.into(), false));
    }

    pub(crate) fn want_value(&mut self, pointer: &str, is_cost: bool) {
        self.values.push((pointer.into(), None));
        self.reads_to_the_end |= is_cost;
    }

    pub(crate) fn want_tokens(&mut self) {
        (self.tokens, self.reads_to_the_end) = (Some(Tokens::default()), true);
    }

    pub(crate) fn has_text(&self, text: &str) -> bool {
        self.texts
            .iter()
            .any(|(it, is_seen)| *is_seen && it == text)
    }

    /// A string without its quotes, or any other scalar as it is written.
    pub(crate) fn value(&self, pointer: &str) -> Option<&str> {
        let (_, value) = self.values.iter().find(|(it, _)| it == pointer)?;
        value.as_deref()
    }

    pub(crate) fn tokens(&self) -> Option<u64> {
        self.tokens.as_ref()?.total()
    }

    fn note_scalar(&mut self, pointer: &[u8], written: &[u8]) {
        for (_, value) in self
            .values
            .iter_mut()
            .filter(|(it, _)| it.as_bytes() == pointer)
        {
            let scalar = || str::from_utf8(written).ok().map(String::from);
            if written != b"null" {
                *value = serde_json::from_slice(written).ok().or_else(scalar);
            }
        }
        if let Some(tokens) = &mut self.tokens {
            tokens.note(pointer, written);
        }
    }
}

/// Takes a body once it has been decompressed.
struct Plain {
    findings: Findings,
    size: usize,
    /// The end of what has come, in which a text may have begun.
    tail: Vec<u8>,
    /// Present if the body is a stream of server-sent events.
    events: Option<EventStream>,
    json: Scanner,
}

impl Plain {
    fn has_read_enough(&self) -> bool {
        self.size >= JUDGED_BYTES && !self.findings.reads_to_the_end
    }

    fn search(&mut self, bytes: &[u8]) {
        let texts = &mut self.findings.texts;
        let Some(longest) = texts.iter().map(|(text, _)| text.len()).max() else {
            return;
        };
        let judged = bytes.get(..JUDGED_BYTES.saturating_sub(self.size));
        self.tail.extend_from_slice(judged.unwrap_or(bytes));
        for (text, is_seen) in texts {
            *is_seen |= memmem::find(&self.tail, text.as_bytes()).is_some();
        }
        self.tail = self.tail.split_off(self.tail.len().saturating_sub(longest));
    }
}

impl Write for Plain {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // This stops a decoder in the middle of a chunk that would inflate to much more.
        if self.has_read_enough() {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.search(bytes);
        self.size = self.size.saturating_add(bytes.len());
        let findings = &mut self.findings;
        if !findings.values.is_empty() || findings.tokens.is_some() {
            let found = &mut |pointer: &[u8], value: &[u8]| findings.note_scalar(pointer, value);
            match &mut self.events {
                Some(events) => events.feed(bytes, &mut self.json, found),
                None => self.json.feed(bytes, found),
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

enum Decoder {
    Identity(Plain),
    Gzip(MultiGzDecoder<Plain>),
    Deflate(ZlibDecoder<Plain>),
}

/// Reads one response's body.
pub(crate) struct BodyReader {
    decoder: Decoder,
    /// By `Content-Length`.
    bytes_left: Option<usize>,
    is_done: bool,
}

impl BodyReader {
    /// `None` if the body is compressed in a way that cannot be read. A decoder takes about 100 KB,
    /// so `may_decompress` is asked first.
    pub(crate) fn new(
        headers: &Headers,
        findings: Findings,
        may_decompress: impl FnOnce() -> bool,
    ) -> Option<Self> {
        let header = |name| {
            headers
                .values(name)
                .next()
                .unwrap_or_default()
                .trim_ascii()
                .to_ascii_lowercase()
        };
        let plain = Plain {
            findings,
            size: 0,
            tail: Vec::new(),
            events: header("content-type")
                .starts_with(b"text/event-stream")
                .then(EventStream::default),
            json: Scanner::default(),
        };
        let decoder = match &header("content-encoding")[..] {
            b"" | b"identity" => Decoder::Identity(plain),
            _ if !may_decompress() => return None,
            b"gzip" | b"x-gzip" => Decoder::Gzip(MultiGzDecoder::new(plain)),
            b"deflate" => Decoder::Deflate(ZlibDecoder::new(plain)),
            _ => return None,
        };
        Some(Self {
            decoder,
            bytes_left: String::from_utf8_lossy(&header("content-length"))
                .parse()
                .ok(),
            is_done: false,
        })
    }

    /// Returns whether nothing more can be learnt from the body.
    pub(crate) fn read(&mut self, chunk: &[u8]) -> bool {
        let writer: &mut dyn Write = match &mut self.decoder {
            Decoder::Identity(plain) => plain,
            Decoder::Gzip(decoder) => decoder,
            Decoder::Deflate(decoder) => decoder,
        };
        let has_failed = self.is_done
            || writer
                .write_all(chunk)
                .and_then(|()| writer.flush())
                .is_err();
        self.bytes_left = self.bytes_left.map(|left| left.saturating_sub(chunk.len()));
        self.is_done = has_failed || self.bytes_left == Some(0) || self.plain().has_read_enough();
        self.is_done
    }

    /// `is_whole` if the body has ended, so that a number at its end is complete.
    pub(crate) fn findings(&mut self, is_whole: bool) -> &Findings {
        let Plain { json, findings, .. } = self.plain();
        if is_whole {
            json.finish(&mut |pointer, value| findings.note_scalar(pointer, value));
        }
        findings
    }

    fn plain(&mut self) -> &mut Plain {
        match &mut self.decoder {
            Decoder::Identity(plain) => plain,
            Decoder::Gzip(decoder) => decoder.get_mut(),
            Decoder::Deflate(decoder) => decoder.get_mut(),
        }
    }
}

/// The `Accept-Encoding` that makes an origin answer in a way that both this reader and the client can read.
pub(crate) fn readable_encoding(request: &Headers) -> &'static [u8] {
    let is_gzip = |coding: &[u8]| {
        let coding = String::from_utf8_lossy(coding)
            .to_ascii_lowercase()
            .replace(' ', "");
        let weight = coding
            .strip_prefix("gzip;q=")
            .and_then(|it| it.parse::<f32>().ok());
        coding == "gzip" || weight > Some(0.0)
    };
    let mut codings = request
        .values("accept-encoding")
        .flat_map(|line| line.split(|byte| *byte == b','));
    if codings.any(is_gzip) {
        b"gzip"
    } else {
        b"identity"
    }
}

#[cfg(test)]
mod tests;
