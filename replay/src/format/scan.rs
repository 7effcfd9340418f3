//! The pieces that text logs are made of: words, quoted fields and addresses.

use std::net::{IpAddr, SocketAddr};

use memchr::{memchr, memchr2};

use super::{BAD_STATUS, Text, Unreadable};

/// What is left of a line.
#[derive(Clone, Copy)]
pub(super) struct Scanner<'a>(pub &'a [u8]);

impl<'a> Scanner<'a> {
    /// What comes before `end`, which is passed too.
    pub(super) fn until(&mut self, end: u8) -> Option<&'a [u8]> {
        let (before, rest) = self.0.split_at(memchr(end, self.0)?);
        self.0 = &rest[1..];
        Some(before)
    }

    pub(super) fn word(&mut self) -> Option<&'a [u8]> {
        let rest = |scanner: &mut Self| Some(std::mem::take(&mut scanner.0));
        self.until(b' ')
            .or_else(|| rest(self).filter(|word| !word.is_empty()))
    }

    /// The field in quotes that comes next, with its escapes as they are, and the space after it.
    pub(super) fn quoted(&mut self) -> Option<&'a [u8]> {
        let text = self.0.strip_prefix(b"\"")?;
        let mut at = 0;
        loop {
            at += memchr2(b'"', b'\\', text.get(at..)?)?;
            match (text[at], text.get(at + 1)) {
                (b'\\', _) => at += 2,
                (_, None | Some(b' ')) => break,
                // Some servers do not escape quotes.
                _ => at += 1,
            }
        }
        self.0 = text.get(at + 2..).unwrap_or_default();
        Some(&text[..at])
    }
}

/// Undoes the escapes of Apache, nginx and ALB.
pub(super) fn unescape(text: &[u8]) -> Text<'_> {
    if memchr(b'\\', text).is_none() {
        return text.into();
    }
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let (mut bytes, mut rest) = (Vec::with_capacity(text.len()), text);
    loop {
        let (byte, length) = match rest {
            [] => return bytes.into(),
            [b'\\', b'x', high, low, ..] if let Some((a, b)) = digit(high).zip(digit(low)) => {
                ((a * 16 + b) as u8, 4)
            }
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', b'v', ..] => (0x0B, 2),
            [b'\\', b'b', ..] => (0x08, 2),
            [b'\\', byte @ (b'"' | b'\\'), ..] => (*byte, 2),
            [byte, ..] => (*byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

/// An address with or without a port, which is then 0.
pub(super) fn address(text: &[u8]) -> Option<SocketAddr> {
    let text = str::from_utf8(text.trim_ascii()).ok()?;
    let bare = || {
        let inside = text.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
        let text = inside.unwrap_or(text);
        // A link-local address may have its interface after it.
        let zoned = text
            .split_once('%')
            .filter(|(it, _)| it.starts_with("fe80:"));
        let address: IpAddr = zoned.map_or(text, |(it, _)| it).parse().ok()?;
        Some(SocketAddr::new(address, 0))
    };
    bare().or_else(|| text.parse().ok())
}

/// Logs write a dash for what was not sent.
pub(super) fn is_present(text: &[u8]) -> bool {
    !matches!(text, b"" | b"-")
}

/// A response's status. 0 means that the client hung up, for which HAProxy writes -1.
pub(super) fn status(text: &[u8]) -> Result<Option<u16>, Unreadable> {
    match text {
        b"-" => Ok(None),
        b"0" | b"-1" => Ok(Some(0)),
        [_, _, _] if text.iter().all(u8::is_ascii_digit) => {
            let add = |sum, digit: &u8| sum * 10 + u16::from(digit - b'0');
            Ok(Some(text.iter().fold(0, add)))
        }
        _ => Err(BAD_STATUS),
    }
}

/// The peer of a server that is not Envoy.
pub(super) fn address_without_port(text: &[u8]) -> Option<SocketAddr> {
    Some(SocketAddr::new(address(text)?.ip(), 0))
}

/// An address that always has a port, and in IPv6 may have no brackets.
pub(super) fn address_before_port(text: &[u8]) -> Option<SocketAddr> {
    let address = &text[..memchr::memrchr(b':', text)?];
    address_without_port(address).or_else(|| address_without_port(text))
}

/// Envoy's peer, which it appends to X-Forwarded-For. Any port says that it was appended.
pub(super) fn last_forwarded(header: &[u8]) -> Option<SocketAddr> {
    let entry = header.rsplit(|&byte| byte == b',').next()?;
    Some(SocketAddr::new(address(entry)?.ip(), 1))
}
