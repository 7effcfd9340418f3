use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use proptest::prelude::*;

use super::set::AddressSet;
use super::*;
use crate::arbitrary::seeded;
use crate::table_writer::SectionWriter;

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

fn sample() -> Vec<u8> {
    let mut places = SectionWriter::places(1000);
    places.add_place(
        net("192.0.2.0/24"),
        Place {
            country: "US",
            region: Some("WA"),
        },
    );
    places.add_place(
        net("ff00::/8"),
        Place {
            country: "GB",
            region: None,
        },
    );
    places.add_alias("2002::/16".parse().unwrap());
    let mut networks = SectionWriter::networks(2000);
    networks.add_network(net("192.0.2.128/25"), 64500, Some("Example"));
    networks.add_network(net("192.0.2.64/26"), 64500, Some("Example"));
    networks.add_network(net("2001:db8::/32"), u32::MAX, None);
    networks
        .write_into(&places.write_into(&[]).unwrap())
        .unwrap()
}

#[test]
fn tables_give_back_what_was_written() {
    let tables = Tables::parse(sample().leak()).unwrap();
    assert!(tables.has_countries() && tables.has_regions() && tables.has_asns());
    assert_eq!(
        (tables.places_built_at(), tables.networks_built_at()),
        (Some(1000), Some(2000))
    );
    for address in ["192.0.2.255", "::ffff:192.0.2.0", "2002:c000:201::1"] {
        assert_eq!(
            tables.place(ip(address)),
            Some(Place {
                country: "US",
                region: Some("WA")
            })
        );
    }
    assert_eq!(
        tables.place(Ipv6Addr::from_bits(u128::MAX).into()),
        Some(Place {
            country: "GB",
            region: None
        })
    );
    assert_eq!(
        (tables.place(ip("192.0.3.0")), tables.place(ip("0.0.0.0"))),
        (None, None)
    );
    let network = Network {
        asn: 64500,
        organization: Some("Example"),
        first: ip("192.0.2.64"),
    };
    assert_eq!(tables.network(ip("192.0.2.200")), Some(network));
    let network = Network {
        asn: u32::MAX,
        organization: None,
        first: ip("2001:db8::"),
    };
    assert_eq!(tables.network(ip("2001:db8::1")), Some(network));
}

#[test]
fn no_bytes_are_tables_that_know_nothing() {
    let tables = Tables::parse(&[]).unwrap();
    assert!(!tables.has_countries() && !tables.has_regions() && !tables.has_asns());
    assert_eq!(tables.place(ip("192.0.2.1")), None);
}

#[test]
fn a_section_replaces_its_kind_and_keeps_the_others_even_unknown_ones() {
    let unknown = b"NEXT\x02\0\0\0hi";
    let mut places = SectionWriter::places(3000);
    places.add_place(
        net("192.0.2.0/24"),
        Place {
            country: "FR",
            region: None,
        },
    );
    let bytes = places
        .write_into(&[&sample()[..], unknown].concat())
        .unwrap();
    assert!(bytes.windows(unknown.len()).any(|window| window == unknown));
    let tables = Tables::parse(bytes.leak()).unwrap();
    assert_eq!(tables.place(ip("192.0.2.1")).unwrap().country, "FR");
    assert!(!tables.has_regions() && tables.has_asns());
}

#[test]
fn another_version_and_cut_off_tables_are_refused() {
    let mut newer = sample();
    newer[8] = 2;
    assert!(
        Tables::parse(newer.leak())
            .unwrap_err()
            .contains("format 2")
    );
    assert!(
        Tables::parse(&sample().leak()[..50])
            .unwrap_err()
            .contains("damaged")
    );
}

#[test]
fn no_damaged_byte_makes_a_look_up_panic() {
    let mut accepted = 0;
    for (at, byte) in
        (0..sample().len()).flat_map(|at| [0, 0x7F, 0x80, 0xFF].map(|byte| (at, byte)))
    {
        let mut bytes = sample();
        bytes[at] = byte;
        let Ok(tables) = Tables::parse(bytes.leak()) else {
            continue;
        };
        accepted += 1;
        for address in ["192.0.2.200", "2001:db8::1", "2002:c000:201::", "ffff::"] {
            let _ = (tables.place(ip(address)), tables.network(ip(address)));
        }
    }
    assert!(accepted > 100);
}

#[test]
fn a_mapped_network_means_its_ipv4_form_and_other_ipv6_networks_hold_no_ipv4() {
    let set = AddressSet::new([net("::ffff:192.0.2.0/120"), net("::/0"), net("::/80")]);
    assert!(set.contains(ip("192.0.2.255")) && set.contains(ip("2001:db8::1")));
    assert!(!set.contains(ip("192.0.3.0")));
}

fn any_net() -> impl Strategy<Value = IpNet> {
    prop_oneof![
        (any::<u32>(), 4..=32_u8)
            .prop_map(|(bits, length)| IpNet::new(Ipv4Addr::from(bits).into(), length)),
        (1_u128 << 125.., 4..=128_u8)
            .prop_map(|(bits, length)| IpNet::new(Ipv6Addr::from(bits).into(), length)),
    ]
    .prop_map(Result::unwrap)
}

/// Each network's first and last address, and their outer neighbours.
fn edges(nets: &[IpNet]) -> Vec<IpAddr> {
    let moved = |ip, by: i8| match ip {
        IpAddr::V4(ip) => IpAddr::V4(ip.to_bits().saturating_add_signed(by.into()).into()),
        IpAddr::V6(ip) => IpAddr::V6(ip.to_bits().saturating_add_signed(by.into()).into()),
    };
    let edges = |net: &IpNet| {
        [
            moved(net.network(), -1),
            net.network(),
            net.broadcast(),
            moved(net.broadcast(), 1),
        ]
    };
    nets.iter().flat_map(edges).collect()
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_set_holds_what_a_scan_of_its_networks_does(nets in prop::collection::vec(any_net(), 0..100)) {
        let set = AddressSet::new(nets.clone());
        for address in edges(&nets) {
            prop_assert_eq!(set.contains(address), nets.iter().any(|net| net.contains(&address)));
        }
    }

    #[test]
    fn tables_find_what_a_scan_of_their_networks_does(nets in prop::collection::vec(any_net(), 0..200)) {
        let nets = IpNet::aggregate(&nets);
        let mut section = SectionWriter::networks(0);
        for (asn, net) in (0..).zip(&nets) {
            section.add_network(*net, asn, None);
        }
        let tables = Tables::parse(section.write_into(&[]).unwrap().leak()).unwrap();
        for address in edges(&nets) {
            let expected = (0..).zip(&nets).find(|(_, net)| net.contains(&address));
            let found = tables.network(address).map(|network| (network.asn, network.first));
            prop_assert_eq!(found, expected.map(|(asn, net)| (asn, net.network())));
        }
    }
}
