//! IPv6 addresses that stand for an IPv4 client.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// NAT64's prefix for local use (RFC 8215), which is a /48.
const LOCAL_NAT64: [u16; 3] = [0x64, 0xff9b, 1];

/// The client's own address: the IPv4 one, if a socket or a translator has wrapped that in IPv6.
pub(crate) fn unwrapped(address: IpAddr) -> IpAddr {
    let IpAddr::V6(v6) = address else {
        return address;
    };
    match v6.segments() {
        // IPv4-mapped, and SIIT's IPv4-translated (RFC 2765).
        [0, 0, 0, 0, 0, 0xffff, ..] | [0, 0, 0, 0, 0xffff, 0, ..]
        // NAT64's well-known prefix (RFC 6052).
        | [0x64, 0xff9b, 0, 0, 0, 0, ..] => last_32_bits(v6).into(),
        // Any /96 of NAT64's local prefix. No client is in 0.0.0.0/8.
        [0x64, 0xff9b, 1, _, 0, 0, (0x100..), _] => last_32_bits(v6).into(),
        _ => address,
    }
}

/// The first address and the length of the network that is one client, if an IPv6 network of
/// `prefix_length` usually is.
///
/// In a tunnel's address the prefix says nothing about the client. All clients of a Teredo server
/// have the same /64, and each 6to4 client has 65,536 of them. So there the client is the IPv4
/// address at the tunnel's end.
pub(crate) fn client_network(address: IpAddr, prefix_length: u8) -> (IpAddr, u8) {
    let IpAddr::V6(v6) = address else {
        return (address, 32);
    };
    match v6.segments() {
        _ if prefix_length >= 128 => (address, 128),
        // IPv4-compatible, which `::1` is not.
        [0, 0, 0, 0, 0, 0, (0x100..), _] => (last_32_bits(v6).into(), 32),
        [0x2001, 0, ..] => ((!last_32_bits(v6)).into(), 32),
        [0x2002, ..] => (Ipv4Addr::from_bits((v6.to_bits() >> 80) as u32).into(), 32),
        // A translator with a prefix shorter than /96 puts the IPv4 address somewhere in the middle.
        segments if segments.starts_with(&LOCAL_NAT64) => (address, 128),
        _ => {
            let network = v6.to_bits() & !(u128::MAX >> prefix_length);
            (Ipv6Addr::from_bits(network).into(), prefix_length)
        }
    }
}

fn last_32_bits(address: Ipv6Addr) -> Ipv4Addr {
    Ipv4Addr::from_bits(address.to_bits() as u32)
}
