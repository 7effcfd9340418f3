//! Reads an address list in a publisher's JSON. It is refused if a member that we do not know holds an address.

use std::fmt;

use anyhow::{Context, Result};
use ipnet::IpNet;
use jiff::civil::Date;
use jiff::tz::Offset;
use ratewall::table_writer::ListWriter;
use ratewall::terminal::printable_prefix;
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use crate::pack::lists::lines::{network, not_a_range, resembles_address};

/// The members that hold ranges in the JSON of Google and its followers, AWS, Azure, Oracle, Ahrefs,
/// Fastly and Cloudflare.
const RANGE_MEMBERS: [&str; 11] = [
    "ipv4Prefix",
    "ipv6Prefix",
    "ip_prefix",
    "ipv6_prefix",
    "addressPrefixes",
    "cidr",
    "ip_address",
    "addresses",
    "ipv6_addresses",
    "ipv4_cidrs",
    "ipv6_cidrs",
];
const DATE_MEMBERS: [&str; 3] = ["creationTime", "createDate", "last_updated_timestamp"];

pub(super) fn from_json(text: &str, list: &mut ListWriter) -> Result<()> {
    let mut reader = serde_json::Deserializer::from_str(text);
    let root = Value { member: None, list };
    match root.deserialize(&mut reader).and_then(|()| reader.end()) {
        Err(error) if error.is_data() => Err(error.into()),
        other => other.context("its JSON is damaged"),
    }
}

/// Reads one value while the text is parsed, so that an error has its line and a repeated member loses nothing.
struct Value<'a> {
    /// The member that it is in. `None` in an array that is the whole document.
    member: Option<&'a str>,
    list: &'a mut ListWriter,
}

impl Value<'_> {
    fn holds_ranges(&self) -> bool {
        self.member.is_none_or(|name| RANGE_MEMBERS.contains(&name))
    }

    fn other<E: Error>(self, value: impl ToString) -> Result<(), E> {
        if self.holds_ranges() {
            return Err(E::custom(not_a_range(&value.to_string())));
        }
        Ok(())
    }
}

fn misplaced<E: Error>(range: IpNet, place: &str) -> E {
    let known = RANGE_MEMBERS.join(", ");
    E::custom(format!(
        "ranges are read from a plain array or from the members {known}, and {range} is {place}"
    ))
}

impl<'de> DeserializeSeed<'de> for Value<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, reader: D) -> Result<(), D::Error> {
        reader.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Value<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        let (text, member) = (text.trim(), self.member.unwrap_or_default());
        if self.holds_ranges() {
            let range = network(text).ok_or_else(|| E::custom(not_a_range(text)))?;
            self.list.networks.push(range);
        } else if DATE_MEMBERS.contains(&member) {
            self.list.built_at = date(text).unwrap_or(self.list.built_at);
        } else if let Some(range) = network(text) {
            let member = printable_prefix(member, 60);
            return Err(misplaced(range, &format!("in \"{member}\"")));
        } else if resembles_address(text) && text.contains('/') {
            return Err(E::custom(not_a_range(text)));
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let Self { member, list } = self;
        while items.next_element_seed(Value { member, list })?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        while let Some(name) = members.next_key::<String>()? {
            if let Some(range) = network(&name) {
                return Err(misplaced(range, "the name of a member"));
            }
            let (member, list) = (Some(name.as_str()), &mut *self.list);
            members.next_value_seed(Value { member, list })?;
        }
        Ok(())
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<(), E> {
        self.other(number)
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<(), E> {
        self.other(number)
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<(), E> {
        self.other(number)
    }

    fn visit_bool<E: Error>(self, flag: bool) -> Result<(), E> {
        self.other(flag)
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }
}

/// The start of the day that a text begins with, as `2026-08-21`, in seconds since 1970.
fn date(text: &str) -> Option<u64> {
    let day: Date = text.get(..10)?.parse().ok()?;
    Offset::UTC
        .to_timestamp(day.into())
        .ok()?
        .as_second()
        .try_into()
        .ok()
}
