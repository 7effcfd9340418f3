//! The addresses in forwarding headers such as `X-Forwarded-For`, in every form that proxies write.

use std::net::IpAddr;

use super::Request;
use super::client::X_FORWARDED_FOR;
use crate::address::embedded::unwrapped;

/// CloudFront always ends this header's value with a port, and puts no brackets around IPv6.
const CLOUDFRONT_HEADER: &str = "cloudfront-viewer-address";

/// An entry of a forwarding header is not an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Malformed;

impl Request {
    /// The addresses in a forwarding header as it reached Envoy, from the left. There are none if it was absent.
    pub(crate) fn forwarded(
        &self,
        header: &str,
    ) -> impl Iterator<Item = Result<IpAddr, Malformed>> {
        let lines = match header {
            X_FORWARDED_FOR => self.forwarded_for_as_sent(),
            _ => self.headers().values(header).collect(),
        };
        let entries = lines.into_iter().flat_map(entries);
        entries.map(move |entry| parse_entry(header, entry).ok_or(Malformed))
    }

    /// The entries of every line of a header, including any that Envoy has appended.
    pub(super) fn forwarded_entries<'a>(&'a self, header: &str) -> impl Iterator<Item = &'a [u8]> {
        self.headers().values(header).flat_map(entries)
    }
}

/// The comma-separated entries of a line, without the spaces around them.
fn entries(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|&byte| byte == b',').map(<[u8]>::trim_ascii)
}

/// The address in one entry of `header`. One that wraps an IPv4 address is returned as that.
pub(super) fn parse_entry(header: &str, entry: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(entry).ok()?;
    let address = if header == CLOUDFRONT_HEADER {
        before_port(text).or_else(|| address_with_optional_port(text))
    } else {
        address_with_optional_port(for_parameter(text).unwrap_or(text))
    };
    Some(unwrapped(address?))
}

/// The value of `for` in an entry of the `Forwarded` header (RFC 7239).
fn for_parameter(entry: &str) -> Option<&str> {
    entry.split(';').find_map(|parameter| {
        let (name, value) = parameter.split_once('=')?;
        name.trim().eq_ignore_ascii_case("for").then_some(value)
    })
}

fn address_with_optional_port(text: &str) -> Option<IpAddr> {
    let text = strip_pair(text.trim(), '"', '"');
    address(text).or_else(|| before_port(text))
}

fn before_port(text: &str) -> Option<IpAddr> {
    let (host, port) = text.rsplit_once(':')?;
    let port = port.trim();
    // RFC 7239 lets a proxy hide the port behind a name that starts with an underscore.
    if port.parse::<u16>().is_err() && !port.starts_with('_') {
        return None;
    }
    address(host.trim())
}

/// An address, which may be in brackets and may have an IPv6 zone such as `%eth0`.
fn address(text: &str) -> Option<IpAddr> {
    let text = strip_pair(text, '[', ']');
    match text.split_once('%') {
        Some((address, _zone)) => address.parse().ok().map(IpAddr::V6),
        None => text.parse().ok(),
    }
}

/// The text between `open` and `close` if it starts and ends with them, and otherwise all of it.
fn strip_pair(text: &str, open: char, close: char) -> &str {
    let inner = text
        .strip_prefix(open)
        .and_then(|rest| rest.strip_suffix(close));
    inner.map_or(text, str::trim)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(header: &str, entry: &str) -> Option<String> {
        parse_entry(header, entry.as_bytes()).map(|address| address.to_string())
    }

    #[test]
    fn ports_brackets_quotes_zones_and_spaces_do_not_change_the_address() {
        let ipv4 = [
            "192.0.2.1",
            "192.0.2.1:5001",
            "192.0.2.1: 5001",
            "[192.0.2.1]:80",
            "\"192.0.2.1:80\"",
            "[::ffff:192.0.2.1]:80",
            "for=192.0.2.1",
            "proto=https; For=\"192.0.2.1:_hidden\";by=203.0.113.9",
        ];
        let ipv6 = [
            "2001:db8::1",
            "[2001:db8::1]",
            "[ 2001:DB8::1 ]:443",
            "2001:db8:0:0:0:0:0:1:443",
            "2001:db8::1:50001",
            "2001:db8::1%eth0",
            "[2001:db8::1%25eth0]:443",
            "for=\"[2001:db8::1]:443\"",
        ];
        for (entries, address) in [(ipv4, "192.0.2.1"), (ipv6, "2001:db8::1")] {
            for entry in entries {
                assert_eq!(
                    parsed("forwarded", entry).as_deref(),
                    Some(address),
                    "{entry}"
                );
            }
        }
    }

    #[test]
    fn cloudfronts_last_group_is_always_a_port() {
        let entry = "2001:db8::1:443";
        assert_eq!(
            parsed(CLOUDFRONT_HEADER, entry).as_deref(),
            Some("2001:db8::1")
        );
        assert_eq!(parsed("x-forwarded-for", entry).as_deref(), Some(entry));
    }

    #[test]
    fn other_text_is_no_address() {
        for entry in [
            "",
            "unknown",
            "for=_hidden",
            "192.0.2.1:http",
            "192.0.2.1:70000",
            "[192.0.2.1",
            "192.0.2.1%x",
            "by=192.0.2.1",
        ] {
            assert_eq!(parsed("forwarded", entry), None, "{entry}");
        }
    }
}
