//! `lists`, and the conditions on a client's address: `ip`, `country` and `asn`.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use anyhow::Result;
use ipnet::IpNet;
use serde_json::{Value, json};

use super::Lines;
use super::node::Node;
use super::statements::{any, object};
use crate::curiefense::countries;
use crate::value::nearest;

const ADDRESS: &str = "an address, or a range such as 192.0.2.0/24";

/// The web ACL's IP sets.
pub(super) struct Lists {
    named: Vec<Value>,
    names: BTreeSet<String>,
    /// The addresses that conditions give themselves, and the name of the set that is made for them.
    unnamed: RefCell<BTreeMap<Vec<String>, String>>,
}

impl Lists {
    pub(super) fn read(lists: &Node, lines: &mut Lines) -> Result<Lists> {
        let (mut named, mut names) = (Vec::new(), BTreeSet::new());
        let is_none = !lists.is_object() && lists.items().is_empty();
        for (name, list) in if is_none {
            Vec::new()
        } else {
            lists.members()?
        } {
            let is_allowed = |it: char| it.is_alphanumeric() || "-_.".contains(it);
            if name.is_empty() || !name.chars().all(is_allowed) || is_address(name) {
                return list.fail("a list's name is made of letters, digits, - and _");
            }
            let mut set = if list.is_object() {
                json!({ "Addresses": [], "Source": source(&list)? })
            } else if list.is_null() {
                return list.fail("this is empty; give addresses, {file: PATH} or {url: URL}, or write [] for none");
            } else {
                let addresses = list.items().into_iter().map(|item| address(&item));
                object([("Addresses", addresses.collect::<Result<_>>()?)])
            };
            set["Name"] = name.into();
            lines.add_member(format!("IPSets[{}]", named.len()), &list);
            names.insert(name.to_owned());
            named.push(set);
        }
        Ok(Lists {
            named,
            names,
            unnamed: RefCell::default(),
        })
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.names.contains(name)
    }

    /// `; did you mean "X"?`, or nothing.
    pub(super) fn nearest(&self, name: &str) -> String {
        nearest(name, &Vec::from_iter(self.names.iter().map(String::as_str)))
    }

    /// The condition `ip`.
    pub(super) fn condition(&self, given: &Node) -> Result<Value> {
        let (mut sets, mut addresses) = (Vec::new(), Vec::new());
        given.each(|item| {
            match item.text()? {
                name if self.has(name) => sets.push(name.to_owned()),
                text if is_address(text) => addresses.push(text.to_owned()),
                text => return self.refuse(item, text),
            }
            Ok(())
        })?;
        if !addresses.is_empty() {
            sets.push(self.set_of(addresses));
        }
        let reference = |name| json!({ "IPSetReferenceStatement": { "ARN": name } });
        Ok(any(sets.iter().map(reference).collect()))
    }

    fn refuse(&self, item: &Node, text: &str) -> Result<()> {
        let advice = match self.nearest(text) {
            advice if !advice.is_empty() => advice,
            _ if text.contains([',', ' ']) => "; write several as a list in [ ]".into(),
            _ if text.contains([':', '/', '*'])
                || text.starts_with(|it: char| it.is_ascii_digit()) =>
            {
                return item.expected(ADDRESS);
            }
            _ if self.names.is_empty() => "; define it under `lists`, or give an address".into(),
            _ => {
                let names = Vec::from_iter(self.names.iter().take(20).map(String::as_str));
                format!("; the lists are {}", names.join(", "))
            }
        };
        item.fail(format!("no list is named {}{advice}", item.shown()))
    }

    /// The name is what `check` and `explain` show. It cannot be that of one of the user's lists.
    fn set_of(&self, addresses: Vec<String>) -> String {
        let mut unnamed = self.unnamed.borrow_mut();
        let name = match &addresses[..] {
            [first, _, _, _, ..] => format!(
                "{first} and {} more (#{})",
                addresses.len() - 1,
                unnamed.len() + 1
            ),
            few => few.join(", "),
        };
        unnamed.entry(addresses).or_insert(name).clone()
    }

    pub(super) fn into_sets(self) -> Vec<Value> {
        let unnamed = self.unnamed.into_inner().into_iter();
        let unnamed = unnamed.map(|(addresses, name)| {
            object([("Name", name.into()), ("Addresses", addresses.into())])
        });
        self.named.into_iter().chain(unnamed).collect()
    }
}

fn is_address(text: &str) -> bool {
    text.parse::<IpNet>().is_ok() || text.parse::<IpAddr>().is_ok()
}

fn address(item: &Node) -> Result<Value> {
    match item.text() {
        Ok(text) if is_address(text) => Ok(text.into()),
        Ok(text) if text.contains([',', ' ']) => {
            item.expected("one address or range, and several as a list in [ ]")
        }
        Ok(text) if text.starts_with(|it: char| it.is_ascii_digit()) => item.expected(ADDRESS),
        Err(error) if !item.is_object() => Err(error),
        _ => item.expected(&format!(
            "{ADDRESS}, or in place of all of them {{file: PATH}} or {{url: URL}}"
        )),
    }
}

fn source(list: &Node) -> Result<Value> {
    list.allow_only(&["file", "url", "refresh"])?;
    match (
        list.optional("file"),
        list.optional("url"),
        list.optional("refresh"),
    ) {
        (Some(file), None, None) if file.text()?.contains("://") => {
            file.fail("this is a URL; write {url: URL}")
        }
        (Some(file), None, None) => Ok(json!({ "File": file.text()? })),
        (Some(_), None, Some(refresh)) => {
            refresh.fail("a file is read again whenever it changes; remove this")
        }
        (None, Some(url), refresh) => {
            let lower = url.keyword()?;
            if !lower.starts_with("https://") && !lower.starts_with("http://") {
                // The URL is not shown, since it may hold a key.
                return url.fail("expected a URL that starts with https:// or http://");
            }
            let mut source = json!({ "Url": url.text()? });
            if let Some(refresh) = refresh {
                source["RefreshSec"] = refresh.seconds()?.into();
            }
            Ok(source)
        }
        _ => list.fail("give exactly one of file and url"),
    }
}

/// The condition `country`.
pub(super) fn country(given: &Node) -> Result<Value> {
    let codes = given.each(|item| match item.text()?.to_ascii_uppercase() {
        // XX stands for an address whose country is unknown.
        code if code == "XX" || countries::is_code(&code) => Ok(code),
        code if code == "UK" => item.fail("the United Kingdom's code is GB"),
        name => match countries::code(&name) {
            Some(code) => Ok(code.to_owned()),
            None => {
                item.expected("a country's two-letter code such as DE, or a list such as [DE, FR]")
            }
        },
    })?;
    Ok(json!({ "GeoMatchStatement": { "CountryCodes": codes } }))
}

/// The condition `asn`.
pub(super) fn asn(given: &Node) -> Result<Value> {
    let numbers = given.each(|item| {
        let text = item.keyword()?;
        let number = text
            .strip_prefix("as")
            .unwrap_or(&text)
            .trim()
            .parse::<u32>();
        number.or_else(|_| {
            item.expected(
                "an autonomous system's number such as 64496 or AS64496, or a list in [ ]",
            )
        })
    })?;
    Ok(json!({ "AsnMatchStatement": { "AsnList": numbers } }))
}
