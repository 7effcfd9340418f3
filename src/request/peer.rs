//! The address that the host reports for a request.

use std::net::SocketAddr;

/// Parses `source.address`. `None` for a Unix socket or an internal listener.
///
/// This runs for nearly every request, so the usual form `a.b.c.d:port` has a faster parser of its own.
pub fn parse_peer(text: &[u8]) -> Option<SocketAddr> {
    let ipv4_with_port = || {
        let (mut numbers, mut at) = ([0_u32; 5], 0);
        for &byte in text {
            let number = numbers.get_mut(at)?;
            match (byte, at) {
                (b'0'..=b'9', _) if *number < 10_000 => {
                    *number = *number * 10 + u32::from(byte - b'0')
                }
                (b'.', 0..3) | (b':', 3) => at += 1,
                _ => return None,
            }
        }
        let [a, b, c, d, port] = numbers;
        let is_valid = at == 4 && a | b | c | d < 256;
        let address = [a as u8, b as u8, c as u8, d as u8];
        is_valid.then_some(SocketAddr::from((address, port.try_into().ok()?)))
    };
    ipv4_with_port().or_else(|| {
        let text = str::from_utf8(text).ok()?;
        let without_port = || Some(SocketAddr::new(text.parse().ok()?, 0));
        text.parse().ok().or_else(without_port)
    })
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_peer_is_read_with_or_without_its_port(ip: IpAddr, port: u16) {
            let peer = SocketAddr::new(ip, port);
            prop_assert_eq!(parse_peer(peer.to_string().as_bytes()), Some(peer));
            prop_assert_eq!(parse_peer(ip.to_string().as_bytes()), Some((ip, 0).into()));
        }
    }

    #[test]
    fn a_pipe_or_a_number_out_of_range_is_no_peer() {
        for text in ["/run/envoy.sock", "1.2.3.256:1", "1.2.3.4:65536", "1.2.3:4"] {
            assert_eq!(parse_peer(text.as_bytes()), None, "{text}");
        }
    }
}
