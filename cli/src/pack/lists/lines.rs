//! Reads an address list in plain text or CSV. Every address on a line is taken, or the line is refused.

use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};
use ipnet::{IpNet, Ipv4Subnets, Ipv6Subnets};
use ratewall::native::table_writer::ListWriter;
use ratewall::terminal::printable_prefix;

/// Headings of a first column that holds the start of a range.
const START_HEADINGS: [&str; 5] = ["start", "first", "from", "begin", "low"];
/// The dash, and what word processors put in its place.
const DASHES: [char; 3] = ['-', '\u{2013}', '\u{2014}'];

/// Lines before the first entry may be headings.
pub(super) fn from_lines(text: &str, list: &mut ListWriter) -> Result<()> {
    let mut has_range_heading = false;
    for (number, line) in (1..).zip(text.lines().flat_map(|line| line.split('\r'))) {
        let line = line.split('#').next().unwrap_or_default().trim();
        let fields = fields(line);
        let Some(first) = fields
            .first()
            .filter(|_| !line.starts_with(';') && !line.starts_with("//"))
        else {
            continue;
        };
        let is_first_entry = list.networks.is_empty() && list.systems.is_empty();
        let has_entry =
            fields.iter().any(|field| looks_like_address(field)) || system(line).is_some();
        if is_first_entry && !has_entry && !first.starts_with(|first: char| first.is_ascii_digit())
        {
            let heading = first.to_lowercase();
            has_range_heading = START_HEADINGS.iter().any(|word| heading.contains(word));
            continue;
        }
        read_line(line, &fields, has_range_heading, list).with_context(|| {
            format!(
                "line {number}: cannot read \"{}\"",
                printable_prefix(line, 80)
            )
        })?;
    }
    Ok(())
}

/// The words of a line, with each dash as a word of its own.
fn fields(line: &str) -> Vec<&str> {
    let words =
        line.split(|character: char| character.is_whitespace() || ",;|\"'".contains(character));
    let mut fields = Vec::new();
    for word in words {
        match word.split_once(DASHES) {
            Some((first, last))
                if [first, last].iter().any(|end| looks_like_address(end))
                    || word.chars().count() == 1 =>
            {
                fields.extend([first, "-", last]);
            }
            _ => fields.push(word),
        }
    }
    fields.retain(|field| !field.is_empty());
    fields
}

fn read_line(
    line: &str,
    fields: &[&str],
    has_range_heading: bool,
    list: &mut ListWriter,
) -> Result<()> {
    if !looks_like_address(fields[0]) {
        ensure!(
            !fields.iter().any(|field| looks_like_address(field)),
            "an address must be in the first column"
        );
        let (first, rest) =
            system(line).context("expected a range such as 192.0.2.0/24, or an AS number")?;
        let is_ambiguous = rest
            .strip_prefix(DASHES)
            .is_some_and(|rest| system(rest).is_some())
            || rest
                .strip_prefix([',', '.', ' ', ';', '\t'])
                .is_some_and(|rest| {
                    let next = rest
                        .trim_start()
                        .split([',', ' ', ';', '\t'])
                        .next()
                        .unwrap_or_default();
                    // A quoted name may start with the same number again.
                    system(next).is_some_and(|(second, rest)| {
                        rest.is_empty() && second != first && !next.starts_with('"')
                    })
                });
        ensure!(
            !is_ambiguous,
            "write one AS number on a line, without a thousands separator"
        );
        // 0 stands for every address that no system is known to announce.
        list.systems.extend((first != 0).then_some(first));
        return Ok(());
    }
    let is_single = |field: &&&str| field.parse::<IpAddr>().is_ok();
    if let [first, last, rest @ ..] = fields
        && [first, last].iter().all(is_single)
        && !rest.first().is_some_and(|next| looks_like_address(next))
    {
        ensure!(
            has_range_heading,
            "two addresses may be a range or two entries; for a range, put a dash between them, or \
             give the columns a heading such as start,end"
        );
        list.networks.extend(between(first, last)?);
        return Ok(());
    }
    let mut rest = fields;
    loop {
        rest = match rest {
            [] => return Ok(()),
            [first, "-" | "to", last, rest @ ..]
                if looks_like_address(first)
                    && last.starts_with(|first: char| first.is_ascii_digit())
                    || looks_like_address(first) && looks_like_address(last) =>
            {
                list.networks.extend(between(first, last)?);
                rest
            }
            [field, rest @ ..] if looks_like_address(field) => {
                let found = network(field).with_context(|| {
                    format!(
                        "{} is not an address or a range",
                        printable_prefix(field, 60)
                    )
                })?;
                list.networks.push(found);
                rest
            }
            // A name, or a column of a geofeed.
            [_, rest @ ..] => rest,
        };
    }
}

/// Whether it is meant as an address, even if it is mistyped. Dates and times are not.
fn looks_like_address(field: &str) -> bool {
    let address = field.split('/').next().unwrap_or_default();
    let is_v4 = address.matches('.').count() >= 3
        && address.bytes().all(|byte| b"0123456789.*:".contains(&byte));
    let is_v6 = (address.contains("::") || address.matches(':').count() >= 3)
        && address
            .bytes()
            .all(|byte| byte.is_ascii_hexdigit() || b":.".contains(&byte));
    is_v4 || is_v6
}

/// The AS number that a line starts with, and what follows it. In quotes it may have thousands commas.
fn system(line: &str) -> Option<(u32, &str)> {
    let (is_quoted, text) = line
        .strip_prefix('"')
        .map_or((false, line), |text| (true, text));
    let text = text
        .trim_start_matches(['A', 'S', 'N', 'a', 's', 'n'])
        .trim_start();
    let is_in_number =
        |character: char| character.is_ascii_digit() || is_quoted && character == ',';
    let (digits, rest) = text.split_at(
        text.find(|character| !is_in_number(character))
            .unwrap_or(text.len()),
    );
    let is_grouped = digits.split(',').skip(1).all(|group| group.len() == 3);
    let is_whole_word = !rest.starts_with(char::is_alphanumeric);
    let number = digits
        .replace(',', "")
        .parse()
        .ok()
        .filter(|_| is_grouped && is_whole_word)?;
    Some((number, rest.strip_prefix('"').unwrap_or(rest)))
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

/// A CIDR range, or one address.
pub(super) fn network(text: &str) -> Option<IpNet> {
    let single = || text.parse::<IpAddr>().ok().map(IpNet::from);
    text.parse().ok().or_else(single)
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
            ("1.0.0.0/28 # was 1.0.0.128/28", "1.0.0.0/28"),
            ("; list\n1.0.0.0/24 ; SBL1", "1.0.0.0/24"),
            (
                "1.0.0.0/28,US,US-OR,Portland,97201,2025-03-04 10:00:00",
                "1.0.0.0/28",
            ),
            ("1.0.0.1 - a crawler", "1.0.0.1/32"),
            (
                "ASN,Name\n64496,Example\n\"13,335\",Edge\nAS7,1&1",
                "7 13335 64496",
            ),
        ] {
            assert_eq!(read(text).unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn a_line_that_could_be_misread_is_refused_with_its_number() {
        for line in [
            "13,335",
            "13.335",
            "13 335",
            "AS1 AS2",
            "64496-64511",
            "1.0.0.1,1.0.0.9",
            "1.0.0.9-1.0.0.1",
            "1.0.0.1-9",
            "1.0.0.1-2a00::",
            "1.0.0.0/24 1.0.0.256/24",
            "1.0.0.*",
            "name,1.0.0.0/24",
            "nonsense",
        ] {
            let error = read(&format!("64496\n{line}")).expect_err(line);
            assert!(error.to_string().starts_with("line 2:"), "{error}");
        }
    }
}
