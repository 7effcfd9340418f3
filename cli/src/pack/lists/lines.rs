//! Reads an address list in plain text or CSV. A line is its entries and then perhaps a description. It is
//! refused if the description holds something that may have been meant as an entry.

mod words;

use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};
use ipnet::{IpNet, Ipv4Subnets, Ipv6Subnets};
use ratewall::table_writer::ListWriter;
use ratewall::terminal::printable_prefix;

pub(super) use words::resembles_address;
use words::{Word, is_number, prefixed_system, words};

/// Headings of a first column that holds the start of a range.
const START_HEADINGS: [&str; 5] = ["start", "first", "from", "begin", "low"];

/// What the last line before the entries says of the columns.
#[derive(Clone, Copy, Default)]
struct Heading {
    has_columns: bool,
    starts_range: bool,
    names_systems: bool,
}

/// Lines before the first entry may be titles and headings.
pub(super) fn from_lines(text: &str, list: &mut ListWriter) -> Result<()> {
    let (mut heading, mut has_entries) = (Heading::default(), false);
    for (number, line) in (1..).zip(text.lines().flat_map(|line| line.split('\r'))) {
        let words = words(line);
        let Some(first) = words.first() else {
            continue;
        };
        if !has_entries && is_heading(&words, heading) {
            let first = first.text.to_lowercase();
            heading = Heading {
                has_columns: words.iter().skip(1).any(|word| word.starts_column),
                starts_range: START_HEADINGS.iter().any(|word| first.contains(word)),
                names_systems: matches!(&*first, "as" | "asn"),
            };
            continue;
        }
        has_entries = true;
        let read = if resembles_address(first.text) {
            read_networks(&words, heading, &mut list.networks)
        } else {
            // 0 stands for every address that no system is known to announce.
            read_system(&words, heading).map(|it| list.systems.extend((it != 0).then_some(it)))
        };
        read.with_context(|| {
            let line = printable_prefix(line.trim(), 80);
            format!("line {number}: cannot read \"{line}\"")
        })?;
    }
    Ok(())
}

/// `above` is what the line before said.
fn is_heading(words: &[Word], above: Heading) -> bool {
    let starts_with_number = match words {
        [first, second, ..] if is_system_label(first.text) => is_number(second.text),
        [only] if only.text.trim_end_matches('.').contains('.') => true,
        _ => {
            let rest = words[0]
                .text
                .trim_start_matches(['A', 'S', 'N', 'a', 's', 'n']);
            rest.starts_with(|first: char| first.is_ascii_digit())
        }
    };
    let is_entry = |word: &Word| {
        let is_in_table = above.has_columns && word.starts_column && word.number().is_some();
        is_in_table || resembles_address(word.text) || prefixed_system(word.text).is_some()
    };
    !starts_with_number && !words.iter().any(is_entry)
}

fn is_system_label(word: &str) -> bool {
    matches!(&*word.to_lowercase(), "as" | "asn" | "as:" | "asn:")
}

fn read_system(words: &[Word], heading: Heading) -> Result<u32> {
    const EXPECTED: &str = "expected a range such as 192.0.2.0/24, or an AS number such as AS64496, in the first column";
    ensure!(
        !words.iter().any(|word| resembles_address(word.text)),
        "an address must be in the first column"
    );
    let (system, is_labelled, rest) = match words {
        [label, number, rest @ ..] if is_system_label(label.text) => (number.number(), true, rest),
        [first, rest @ ..] => match prefixed_system(first.text) {
            Some(system) => (Some(system), true, rest),
            None => (first.number(), heading.names_systems, rest),
        },
        [] => bail!(EXPECTED),
    };
    let system = system.context(EXPECTED)?;
    let is_another = |other: Option<u32>| other.is_some_and(|other| other != system);
    // A name in quotes may start with a number or hold one.
    let number_follows = match rest {
        [first, second, ..] if first.is_quoted && !second.starts_column => false,
        [dash, next, ..] if matches!(dash.text, "-" | "to") => is_number(next.text),
        [next, ..] => is_another(next.number().or(prefixed_system(next.text))),
        [] => false,
    };
    let names_another = |word: &Word| !word.is_quoted && is_another(prefixed_system(word.text));
    ensure!(
        !number_follows && !rest.iter().any(names_another),
        "write one AS number on a line, without a thousands separator"
    );
    // A number that starts a sentence, as in "1000 entries", is not known to be a system's.
    ensure!(
        is_labelled || rest.first().is_none_or(|next| next.starts_column),
        EXPECTED
    );
    Ok(system)
}

fn read_networks(words: &[Word], heading: Heading, found: &mut Vec<IpNet>) -> Result<()> {
    let texts: Vec<&str> = words.iter().map(|word| word.text).collect();
    let is_single = |text: &str| text.parse::<IpAddr>().is_ok();
    let mut rest = &texts[..];
    if let [first, last, after @ ..] = rest
        && is_single(first)
        && is_single(last)
        && (heading.starts_range || !after.first().is_some_and(|next| resembles_address(next)))
    {
        ensure!(
            heading.starts_range,
            "two addresses may be a range or two entries; for a range, put a dash between them, or \
             give the columns a heading such as start,end"
        );
        found.extend(between(first, last)?);
        return check_description(after, heading);
    }
    loop {
        rest = match rest {
            [first, "-" | "to", last, rest @ ..]
                if resembles_address(first)
                    && (resembles_address(last)
                        || last.starts_with(|first: char| first.is_ascii_digit())) =>
            {
                found.extend(between(first, last)?);
                rest
            }
            [address, length, ..] if could_be_prefix(address, length) => {
                bail!("{length} may be the length of a prefix; if it is, write {address}/{length}")
            }
            [text, rest @ ..] if resembles_address(text) => {
                found.push(network(text).with_context(|| not_a_range(text))?);
                rest
            }
            _ => return check_description(rest, heading),
        };
    }
}

/// Lists of abusers put a count after each address, and other lists the length of its prefix.
fn could_be_prefix(address: &str, length: &str) -> bool {
    let network = is_number(length).then(|| format!("{address}/{length}").parse::<IpNet>());
    matches!(network, Some(Ok(it)) if it == it.trunc() && it.prefix_len() < it.max_prefix_len())
}

/// Checks what follows a line's entries: a name, or the columns of a geofeed.
fn check_description(words: &[&str], heading: Heading) -> Result<()> {
    if let Some(address) = words.iter().find(|word| resembles_address(word)) {
        bail!(
            "{} comes after other words; give it a line of its own, or put # before a comment",
            printable_prefix(address, 60)
        );
    }
    if let Some(next) = words.first().filter(|_| !heading.has_columns) {
        let is_decimal = |(whole, rest): (&str, &str)| is_number(whole) && is_number(rest);
        ensure!(
            !next.split_once(['.', '/']).is_some_and(is_decimal),
            not_a_range(next)
        );
        ensure!(
            !words.iter().all(|word| prefixed_system(word).is_some()),
            "{next} may be an entry or the range's owner; give it a line of its own, or give the \
             columns a heading"
        );
    }
    Ok(())
}

pub(super) fn not_a_range(text: &str) -> String {
    let text = printable_prefix(text, 60);
    format!("\"{text}\" is not a range such as 192.0.2.0/24, or a whole address")
}

/// The CIDR ranges that cover exactly the addresses from `first` to `last`.
fn between(first: &str, last: &str) -> Result<Vec<IpNet>> {
    Ok(match (first.parse(), last.parse()) {
        (Ok(IpAddr::V4(first)), Ok(IpAddr::V4(last))) if first <= last => {
            Ipv4Subnets::new(first, last, 0).map(IpNet::from).collect()
        }
        (Ok(IpAddr::V6(first)), Ok(IpAddr::V6(last))) if first <= last => {
            Ipv6Subnets::new(first, last, 0).map(IpNet::from).collect()
        }
        _ => bail!("a range needs two whole addresses of one family, the lower first"),
    })
}

/// A CIDR range, or one address. IPv4 in IPv6's notation becomes IPv4, as a client's address does.
pub(super) fn network(text: &str) -> Option<IpNet> {
    let single = || text.parse::<IpAddr>().ok().map(IpNet::from);
    let network: IpNet = text.parse().ok().or_else(single)?;
    match (network.addr().to_canonical(), network) {
        (v4 @ IpAddr::V4(_), IpNet::V6(v6)) if v6.prefix_len() >= 96 => {
            IpNet::new(v4, v6.prefix_len() - 96).ok()
        }
        _ => Some(network),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<String> {
        let mut list = ListWriter::default();
        from_lines(text, &mut list)?;
        let networks = list.networks.iter().map(IpNet::to_string);
        Ok(networks
            .chain(list.systems.iter().map(u32::to_string))
            .collect::<Vec<_>>()
            .join(" "))
    }

    #[test]
    fn every_address_of_a_line_is_taken() {
        for (text, expected) in [
            ("1.0.0.2-1.0.0.4", "1.0.0.2/31 1.0.0.4/32"),
            ("1.0.0.2 \u{2013} 1.0.0.3 Example", "1.0.0.2/31"),
            ("2a00::10-2a00::2f", "2a00::10/124 2a00::20/124"),
            (
                "start,end,name\n1.0.0.16,1.0.0.31,\"A, Inc.\"",
                "1.0.0.16/28",
            ),
            (
                "1.0.0.0/28, 1.0.1.0/27 2a00::/32",
                "1.0.0.0/28 1.0.1.0/27 2a00::/32",
            ),
            (
                "1.0.0.1 1.0.0.5 1.0.0.9",
                "1.0.0.1/32 1.0.0.5/32 1.0.0.9/32",
            ),
            ("\"1.0.0.0/28,1.0.1.0/28\",A", "1.0.0.0/28 1.0.1.0/28"),
            (
                "1.0.0.0/28;1.0.1.0/28 ; 1.0.2.0/28",
                "1.0.0.0/28 1.0.1.0/28 1.0.2.0/28",
            ),
            ("1.0.0.0/28 # was 1.0.0.128/28", "1.0.0.0/28"),
            ("1.0.0.0/28 // was 1.0.0.128/28", "1.0.0.0/28"),
            ("; list\n1.0.0.0/24 ; SBL1", "1.0.0.0/24"),
            (
                "1.0.0.0/28,US,US-OR,Portland,97201,2025-03-04 10:00:00",
                "1.0.0.0/28",
            ),
            (
                "1.0.0.0/28 04.03.2025 2025-03-04T10:00:00+01:00",
                "1.0.0.0/28",
            ),
            ("prefix,latitude,asn\n1.0.0.0/28,52.52,AS7", "1.0.0.0/28"),
            ("1.0.0.1 - a crawler", "1.0.0.1/32"),
            ("1.0.0.1\t7", "1.0.0.1/32"),
            ("::ffff:1.0.0.0/120", "1.0.0.0/24"),
            (
                "Hosting companies, as of 4 March\nASN,Name\n64496,Example\n\"13,335\",Edge\nAS7,1&1",
                "7 13335 64496",
            ),
            ("AS 7 Example\nasn8 Example\n9,\"18779 - Example\"", "7 8 9"),
        ] {
            assert_eq!(read(text).unwrap(), expected, "{text}");
        }
    }

    const DOUBTFUL_NUMBERS: &str = "13,335|13.335|13 335|AS1 AS2|AS1,Example,AS2|AS1,\"AS2\"|64496-64511|\
        AS1 - 5|AS1.10|AS12x|1000 entries|2025-03-04|10:00|45/8|4294967296";
    const DOUBTFUL_ADDRESSES: &str = "1.0.0.1,1.0.0.9|1.0.0.9-1.0.0.1|1.0.0.1-9|1.0.0.1-2a00::|1.0.0.*|\
        45.33.32/24|45.33.32.x|45.33.32|45.33.*|45.33/16|x45.33.32.0/24|2001:db8/32|2a00::zz|1.0.0.1:80|\
        1.0.0.0 /24|1.0.0.0,24|1.0.0.0 255.255.255.0|1.0.0.0/24 AS7|1.0.0.1 except 1.0.0.2|\
        name,1.0.0.0/24|AS7,1.0.0.0/24|Example AS7|bad.example.com";

    #[test]
    fn a_line_that_could_be_misread_is_refused_with_its_number() {
        let mistyped =
            "1.0.0.256/24 46.1.2/24 46.1.2.x 46.1.2 46.1 46/8 46.1.2.O/24 2a00:1450/32 [2a00::1]";
        let second_entries = mistyped.split(' ').map(|it| format!("1.0.0.0/24, {it}"));
        let lines = DOUBTFUL_NUMBERS
            .split('|')
            .chain(DOUBTFUL_ADDRESSES.split('|'));
        for line in lines.map(String::from).chain(second_entries) {
            for first in ["64496", "# No entry comes before it."] {
                let error = read(&format!("{first}\n{line}")).expect_err(&line);
                assert!(error.to_string().starts_with("line 2:"), "{error}");
            }
        }
        assert!(read("Name,ASN\nExample,7\n8").is_err());
        for line in ["nonsense", "NASA 5"] {
            assert!(read(&format!("64496\n{line}")).is_err());
        }
    }
}
