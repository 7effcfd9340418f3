//! Tags as labels, and the rules that stand in for the tags that Curiefense sets by itself.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::{Converter, countries};
use crate::native::Match;
use crate::report::unsupported;
use crate::value::{items, text};

/// Automatic tags, or their prefixes, that need data that ratewall does not have.
const UNSUPPORTED_TAGS: [&str; 20] = [
    "geo-city:",
    "geo-subregion:",
    "geo-anon",
    "geo-sat",
    "geo-vpn",
    "geo-tor",
    "geo-relay",
    "geo-hosting",
    "geo-mobile",
    "geo-privacy-service:",
    "network:",
    "container:",
    "headers:",
    "cookies:",
    "args:",
    "precision-l",
    "mobile-sdk:",
    "aclname:",
    "contentfiltername:",
    "geo-asn:nil",
];

#[derive(Default)]
pub(super) struct Tags {
    /// Those that the rules so far add.
    set: BTreeSet<String>,
    /// Those of filters that could not be carried over, each with the filter's title.
    unavailable: BTreeMap<String, String>,
}

impl Tags {
    /// Records that a rule adds the tag, and returns its label.
    pub(crate) fn set(&mut self, tag: &str) -> String {
        self.set.insert(normalized(tag));
        label(&normalized(tag))
    }

    pub(crate) fn mark_unavailable(&mut self, tag: &str, filter: &str) {
        self.unavailable.insert(normalized(tag), filter.to_owned());
    }
}

pub(super) fn normalized(tag: &str) -> String {
    tag.to_lowercase()
        .replace(|c: char| !c.is_ascii_alphanumeric() && c != ':', "-")
}

pub(super) fn list(tags: &Value) -> Vec<String> {
    items(tags).iter().filter_map(text).collect()
}

/// A label has no empty part.
fn label(tag: &str) -> String {
    tag.split(':').fold("tag".to_owned(), |label, selector_of| {
        label
            + ":"
            + if selector_of.is_empty() {
                "-"
            } else {
                selector_of
            }
    })
}

impl Converter<'_> {
    /// The requests that have the tag at this point of the rules. `user` is the limit or filter that looks for it.
    pub(super) fn tagged(&mut self, written: &str, user: &str) -> Result<Match> {
        let tag = normalized(written);
        let matches = self
            .documents
            .virtual_tags
            .iter()
            .flat_map(|entry| items(&entry.value["vmatch"]));
        let sources = matches
            .filter(|entry| text(&entry["vtag"]).is_some_and(|name| normalized(&name) == tag))
            .flat_map(|entry| list(&entry["tags"]));
        let mut matches = Vec::new();
        for source in [tag.clone()].into_iter().chain(sources) {
            matches.push(
                self.directly_tagged(&normalized(&source))
                    .with_context(|| format!("the tag {source:?}"))?,
            );
        }
        let matched = Match::any(matches);
        if matched == Match::Never {
            self.report.warn(format!(
                "{user}: nothing sets the tag {written:?} before it is looked for"
            ));
        }
        Ok(matched)
    }

    fn directly_tagged(&mut self, tag: &str) -> Result<Match> {
        if let Some(filter) = self.tags.unavailable.get(tag) {
            return Err(unsupported(format!(
                "it comes from {filter}, which cannot be carried over"
            )));
        }
        if tag == "all" {
            return Ok(Match::Always);
        }
        if !self.tags.set.contains(tag)
            && let Some(matched) = self.automatic(tag)?
        {
            let label = self.tags.set(tag);
            self.add_rule(&label.clone(), matched, json!({ "Count": {} }), [label]);
        }
        let is = |prefix: &str, value: &Value| {
            text(value).is_some_and(|value| normalized(&format!("{prefix}{value}")) == tag)
        };
        let by_route = self.on_routes(|policy, entry| {
            items(&policy["tags"]).iter().any(|own| is("", own))
                || is("securitypolicy:", &policy["name"])
                || is("securitypolicy-entry:", &entry["name"])
                || is("aclid:", &entry["acl_profile"])
                || is("contentfilterid:", &entry["content_filter_profile"])
        });
        Ok(Match::any([
            by_route,
            if self.tags.set.contains(tag) {
                Match::label(&label(tag))
            } else {
                Match::Never
            },
        ]))
    }

    fn automatic(&mut self, tag: &str) -> Result<Option<Match>> {
        if UNSUPPORTED_TAGS.iter().any(|start| tag.starts_with(start)) {
            return Err(unsupported("it needs data that ratewall does not have"));
        }
        let (kind, value) = tag.split_once(':').unwrap_or((tag, ""));
        let equals = |field: &str| {
            // Each dash of a tag stands for some character that is not a letter or a digit.
            let expression = format!("(?i)^{}$", value.replace('-', "[^a-z0-9]"));
            Match::on_field(
                "RegexMatchStatement",
                json!({ field: {} }),
                &[],
                json!({ "RegexString": expression }),
            )
        };
        Ok(Some(match kind {
            "human" | "bot" if value.is_empty() => {
                Match::label("awswaf:managed:token:accepted").negated_if(kind == "bot")
            }
            "ip" => {
                let address = value
                    .replace('-', ".")
                    .parse::<Ipv4Addr>()
                    .map_or(value.to_owned(), |address| address.to_string());
                self.listed("ip", &[address], tag)?
            }
            "geo-asn" => self.listed("asn", &[value.to_owned()], tag)?,
            "geo-country" => self.listed("country", &[value.to_owned()], tag)?,
            "geo-continent-name" | "geo-continent-code" => {
                let codes = countries::of_continent(value).context("there is no such continent")?;
                Match::new("GeoMatchStatement", json!({ "CountryCodes": codes }))
            }
            "geo-region" => equals("Region"),
            "geo-org" => equals("Organization"),
            "host" => equals("Host"),
            _ => return Ok(None),
        }))
    }
}
