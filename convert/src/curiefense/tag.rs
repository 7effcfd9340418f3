//! Tags as labels, and the rules that stand in for the tags that Curiefense sets by itself.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use super::{Converter, countries};
use crate::native::Test;
use crate::value::{items, text};

/// Automatic tags, or their starts, that rest on data that ratewall does not have.
const UNKNOWABLE: [&str; 20] = [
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
    lost: BTreeMap<String, String>,
}

impl Tags {
    /// Records that a rule adds the tag, and returns its label.
    pub fn set(&mut self, tag: &str) -> String {
        self.set.insert(normalized(tag));
        label(&normalized(tag))
    }

    pub fn lose(&mut self, tag: &str, filter: &str) {
        self.lost.insert(normalized(tag), filter.to_owned());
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
    tag.split(':').fold("tag".to_owned(), |label, part| {
        label + ":" + if part.is_empty() { "-" } else { part }
    })
}

impl Converter<'_> {
    /// Whether a request has the tag by now. `user` is what asks.
    pub(super) fn tagged(&mut self, written: &str, user: &str) -> Result<Test> {
        let tag = normalized(written);
        let matches = self
            .documents
            .virtual_tags
            .iter()
            .flat_map(|entry| items(&entry.value["vmatch"]));
        let sources = matches
            .filter(|entry| text(&entry["vtag"]).is_some_and(|name| normalized(&name) == tag))
            .flat_map(|entry| list(&entry["tags"]));
        let mut tests = Vec::new();
        for source in [tag.clone()].into_iter().chain(sources) {
            tests.push(
                self.directly_tagged(&normalized(&source))
                    .with_context(|| format!("the tag {source:?}"))?,
            );
        }
        let test = Test::any(tests);
        if test == Test::Never {
            self.report.remark(format!(
                "{user}: nothing sets the tag {written:?} before it is looked for"
            ));
        }
        Ok(test)
    }

    fn directly_tagged(&mut self, tag: &str) -> Result<Test> {
        if let Some(filter) = self.tags.lost.get(tag) {
            bail!("it comes from {filter}, which cannot be carried over");
        }
        if tag == "all" {
            return Ok(Test::Always);
        }
        if !self.tags.set.contains(tag)
            && let Some(test) = self.automatic(tag)?
        {
            let label = self.tags.set(tag);
            self.add_rule(&label.clone(), test, json!({ "Count": {} }), [label]);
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
        Ok(Test::any([
            by_route,
            if self.tags.set.contains(tag) {
                Test::label(&label(tag))
            } else {
                Test::Never
            },
        ]))
    }

    fn automatic(&mut self, tag: &str) -> Result<Option<Test>> {
        if UNKNOWABLE.iter().any(|start| tag.starts_with(start)) {
            bail!("it rests on data that ratewall does not have");
        }
        let (kind, value) = tag.split_once(':').unwrap_or((tag, ""));
        let equals = |field: &str| {
            // Each dash of a tag stands for some character that is not a letter or a digit.
            let expression = format!("(?i)^{}$", value.replace('-', "[^a-z0-9]"));
            Test::on_field(
                "RegexMatchStatement",
                json!({ field: {} }),
                &[],
                json!({ "RegexString": expression }),
            )
        };
        Ok(Some(match kind {
            "human" | "bot" if value.is_empty() => {
                Test::label("awswaf:managed:token:accepted").negated_if(kind == "bot")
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
                Test::new("GeoMatchStatement", json!({ "CountryCodes": codes }))
            }
            "geo-region" => equals("Region"),
            "geo-org" => equals("Organization"),
            "host" => equals("Host"),
            _ => return Ok(None),
        }))
    }
}
