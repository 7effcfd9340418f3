//! Turns an MMDB file into a section of the packed tables.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::Ipv6Addr;

use anyhow::{Context, Result, bail, ensure};
use ipnet::{IpNet, Ipv6Net};
use maxminddb::{Reader, WithinOptions};
use ratewall::address::Place;
use ratewall::table_writer::SectionWriter;
use serde_json::Value;

/// Where MaxMind's layout, and the flat ones of ip-location-db and IPinfo, keep each fact.
const COUNTRY: &[&str] = &["/country/iso_code", "/country_code", "/country"];
const REGION: &[&str] = &["/subdivisions/0/iso_code", "/region_code"];
const ASN: &[&str] = &[
    "/autonomous_system_number",
    "/traits/autonomous_system_number",
    "/asn",
];
const ORGANIZATION: &[&str] = &[
    "/autonomous_system_organization",
    "/traits/autonomous_system_organization",
    "/as_name",
];

/// Teredo and 6to4, which a database may point at its IPv4 data.
const ALIASES: [Ipv6Net; 2] = [
    Ipv6Net::new_assert(Ipv6Addr::new(0x2001, 0, 0, 0, 0, 0, 0, 0), 32),
    Ipv6Net::new_assert(Ipv6Addr::new(0x2002, 0, 0, 0, 0, 0, 0, 0), 16),
];

const DAMAGED: &str = "the database is damaged; download it again";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Geo,
    Asn,
}

enum Fact {
    Place {
        country: String,
        region: Option<String>,
    },
    Network {
        asn: u32,
        organization: Option<String>,
    },
}

/// The section, and a line that tells the user what is in it.
pub(super) fn read(bytes: &[u8], kind: Kind) -> Result<(SectionWriter, String)> {
    let reader = Reader::from_source(bytes)
        .context("not an MMDB file, or a cut-off one (CSV databases are not read)")?;
    let metadata = reader.metadata();
    let mut section = match kind {
        Kind::Geo => SectionWriter::places(metadata.build_epoch),
        Kind::Asn => SectionWriter::networks(metadata.build_epoch),
    };
    let (mut facts, mut count, mut has_regions) = (HashMap::new(), 0_u64, false);
    // A tree has one leaf more than it has nodes. Nodes that share children could make the walk endless.
    let most = 16 * u64::from(metadata.node_count) + 1_000_000;
    let everything = WithinOptions::default().include_networks_without_data();
    for (visited, found) in (0..).zip(reader.networks(everything).context(DAMAGED)?) {
        ensure!(visited < most, "its search tree repeats itself; {DAMAGED}");
        let found = found.context(DAMAGED)?;
        let Some(offset) = found.offset() else {
            continue;
        };
        let fact = match facts.entry(offset) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(fact(
                &found.decode().context(DAMAGED)?.unwrap_or_default(),
                kind,
            )),
        };
        let network = found.network().context(DAMAGED)?;
        let net = IpNet::new(network.ip(), network.prefix())?;
        // Some databases repeat IPv4 in ::ffff:0:0/96, where no look-up goes.
        if net.addr().to_canonical() != net.addr() {
            continue;
        }
        match fact {
            Some(Fact::Place { country, region }) => {
                has_regions |= region.is_some();
                section.add_place(
                    net,
                    Place {
                        country,
                        region: region.as_deref(),
                    },
                );
            }
            Some(Fact::Network { asn, organization }) => {
                section.add_network(net, *asn, organization.as_deref())
            }
            None => continue,
        }
        count += 1;
    }
    let name = &metadata.database_type;
    let contents = match (kind, count, has_regions) {
        (Kind::Geo, 0, _) => bail!(
            "this {name:?} database has no countries; --geo takes a country or city database, --asn an ASN database"
        ),
        (Kind::Asn, 0, _) => bail!(
            "this {name:?} database has no AS numbers; --asn takes an ASN database, --geo a country or city database"
        ),
        (Kind::Geo, _, true) => "countries and regions",
        (Kind::Geo, _, false) => "countries, but no regions,",
        (Kind::Asn, ..) => "AS numbers",
    };
    for prefix in ALIASES {
        if metadata.ip_version == 6 && is_alias(&reader, prefix)? {
            section.add_alias(prefix);
        }
    }
    let families = if metadata.ip_version == 6 {
        ""
    } else {
        ", IPv4 only"
    };
    Ok((
        section,
        format!("{contents} for {count} networks{families}"),
    ))
}

fn is_alias(reader: &Reader<&[u8]>, prefix: Ipv6Net) -> Result<bool> {
    let has_networks = |options| {
        anyhow::Ok(
            reader
                .within(prefix.to_string().parse()?, options)?
                .next()
                .is_some(),
        )
    };
    let own = WithinOptions::default();
    Ok(!has_networks(own)? && has_networks(own.include_aliased_networks())?)
}

fn fact(record: &Value, kind: Kind) -> Option<Fact> {
    let values = |paths: &'static [&str]| paths.iter().filter_map(|path| record.pointer(path));
    let texts = |paths| values(paths).filter_map(Value::as_str);
    // Codes become parts of labels, so nothing but letters and digits may pass.
    let code = |paths, lengths: std::ops::RangeInclusive<usize>| {
        texts(paths)
            .find(|code| {
                lengths.contains(&code.len())
                    && code.bytes().all(|byte| byte.is_ascii_alphanumeric())
            })
            .map(str::to_ascii_uppercase)
    };
    Some(match kind {
        Kind::Geo => Fact::Place {
            country: code(COUNTRY, 2..=2)?,
            region: code(REGION, 1..=3),
        },
        Kind::Asn => Fact::Network {
            asn: values(ASN).find_map(|asn| match asn {
                Value::String(text) => text.trim_start_matches("AS").parse().ok(),
                number => number.as_u64()?.try_into().ok(),
            })?,
            organization: texts(ORGANIZATION).next().map(str::to_owned),
        },
    })
}
