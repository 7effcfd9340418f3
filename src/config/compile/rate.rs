//! Rate-based statements and their keys.

use super::field::{if_absent, transforms};
use super::settings::{Fact, within};
use super::statement::forwarded;
use super::{Compiler, Owner, header_name};
use crate::config::model::{
    AggregateKeyType, CustomKey, OversizeArgument, RateBasedStatement, WindowType,
};
use crate::config::problem::{Path, Problem};
use crate::rate::RateStatement;
use crate::rate::key::{SHOWN_BYTES, SHOWN_BYTES_OF_QUOTA};
use crate::rate::part::{KeyPart, KeyReader, Text};
use crate::request::Fingerprint;
use crate::store::{LEASE_SECONDS, Policy, Window};

/// AWS takes 5.
const MAX_KEYS: usize = 16;
const MAX_SEGMENT_INDEX: u64 = 1000;
const WEEK_SECONDS: u64 = 604_800;

fn window(path: &Path, given: &RateBasedStatement) -> Result<Window, Problem> {
    let (kind, at_seconds) = (
        given.window_type.unwrap_or(WindowType::Sliding),
        path.member("EvaluationWindowSec"),
    );
    let has_no_length = |why| at_seconds.ensure(given.evaluation_window_sec.is_none(), why);
    match (kind, given.period) {
        (WindowType::Calendar, Some(period)) => {
            has_no_length("the Period is this rule's window; remove this").map(|()| period.window())
        }
        (WindowType::Calendar, None) => path.fail("CALENDAR needs a Period: DAY, WEEK or MONTH"),
        (_, Some(_)) => path
            .member("Period")
            .fail("this needs the WindowType \"CALENDAR\""),
        (WindowType::Concurrent, None) => {
            has_no_length("a CONCURRENT rule has no window; remove this")
                .map(|()| Window::sliding(LEASE_SECONDS))
        }
        (WindowType::Sliding | WindowType::Fixed, None) => {
            let seconds = given.evaluation_window_sec.unwrap_or(300);
            within(&at_seconds, seconds.into(), 1, WEEK_SECONDS)?;
            Ok(Window {
                fixed: kind == WindowType::Fixed,
                ..Window::sliding(seconds)
            })
        }
    }
}

impl Compiler<'_> {
    /// Compiles a statement without its thresholds, which the caller adds from the rule's tiers.
    #[inline(never)]
    pub(super) fn rate_statement(
        &mut self,
        path: &Path,
        name: &str,
        given: &RateBasedStatement,
        owner: &Owner,
    ) -> Result<RateStatement, Problem> {
        let window = window(path, given)?;
        let ipv6_prefix_length = given.ipv6_prefix_length.unwrap_or(128);
        within(
            &path.member("IPv6PrefixLength"),
            ipv6_prefix_length.into(),
            0,
            128,
        )?;

        let scope = given.scope_down_statement.as_ref();
        let scope =
            scope.map(|scope| self.statement(&path.member("ScopeDownStatement"), scope, owner));
        let scope = scope.transpose()?;
        let parts = self.aggregation(path, given, owner)?;
        let distinct = given.distinct_key.as_ref();
        let distinct = distinct.map(|key| self.key_part(&path.member("DistinctKey"), key, owner));
        let distinct = distinct.transpose()?;

        let forwarded = forwarded(path, &given.forwarded)?;
        let all_parts = || {
            parts
                .iter()
                .chain(&distinct)
                .flat_map(KeyPart::alternatives)
        };
        if forwarded.is_none() && all_parts().any(|part| matches!(part, KeyPart::ForwardedAddress))
        {
            return path.fail(
                "a forwarded address needs a ForwardedIPConfig, which names its header; add one",
            );
        }
        if forwarded.is_some() && !all_parts().any(KeyPart::follows_forwarding) {
            let message =
                "no key reads this header; did you mean FORWARDED_IP, or the key ForwardedIP?";
            self.warn(&path.member("ForwardedIPConfig"), message);
        }
        let options = self.rate_options((path, name), given, &parts, owner)?;
        Ok(RateStatement {
            options,
            scope,
            parts,
            distinct,
            quota: None,
            bans_address: false,
            reader: KeyReader {
                forwarded,
                ipv6_prefix_length,
                shown_bytes: if window.calendar {
                    SHOWN_BYTES_OF_QUOTA
                } else {
                    SHOWN_BYTES
                },
            },
            policy: Policy {
                id: self.policy_id(path, name, owner),
                window,
                thresholds: Vec::new(),
                options: None,
            },
        })
    }

    fn aggregation(
        &mut self,
        path: &Path,
        given: &RateBasedStatement,
        owner: &Owner,
    ) -> Result<Vec<KeyPart>, Problem> {
        let keys = path.member("CustomKeys");
        if given.aggregate_key_type != AggregateKeyType::CustomKeys {
            let message = "these count only with the AggregateKeyType \"CUSTOM_KEYS\"; set that, or remove them";
            keys.ensure(given.custom_keys.is_empty(), message)?;
        }
        match given.aggregate_key_type {
            AggregateKeyType::Ip => Ok(vec![KeyPart::Address]),
            AggregateKeyType::ForwardedIp => Ok(vec![KeyPart::ForwardedAddress]),
            AggregateKeyType::Constant if given.scope_down_statement.is_none() => {
                path.fail("CONSTANT needs a ScopeDownStatement, which says what to count; add one")
            }
            AggregateKeyType::Constant => Ok(Vec::new()),
            AggregateKeyType::CustomKeys if given.custom_keys.is_empty() => {
                keys.fail("CUSTOM_KEYS needs at least one key in CustomKeys")
            }
            AggregateKeyType::CustomKeys => {
                self.key_parts(path, "CustomKeys", &given.custom_keys, owner)
            }
        }
    }

    fn key_parts(
        &mut self,
        path: &Path,
        name: &str,
        keys: &[CustomKey],
        owner: &Owner,
    ) -> Result<Vec<KeyPart>, Problem> {
        let message = format_args!("more keys than the limit of {MAX_KEYS}");
        path.member(name).ensure(keys.len() <= MAX_KEYS, message)?;
        let keys = path.items(name, keys);
        keys.map(|(path, key)| self.key_part(&path, key, owner))
            .collect()
    }

    fn key_part(
        &mut self,
        path: &Path,
        key: &CustomKey,
        owner: &Owner,
    ) -> Result<KeyPart, Problem> {
        self.count_statement(path)?;
        let path = &self.only_member(path);
        let text = |source, steps| Ok(KeyPart::Text(source, transforms(path, steps)?));
        let mut needing = |fact, part| self.require(path, fact).map(|()| part);
        match key {
            CustomKey::IP(_) => Ok(KeyPart::Address),
            CustomKey::ForwardedIP(_) => Ok(KeyPart::ForwardedAddress),
            CustomKey::HTTPMethod(_) => Ok(KeyPart::Method),
            CustomKey::Host(_) => Ok(KeyPart::Host),
            CustomKey::Network(_) => Ok(KeyPart::Network),
            CustomKey::Asn(_) => needing(Fact::Asn, KeyPart::Asn),
            CustomKey::Organization(_) => needing(Fact::Asn, KeyPart::Organization),
            CustomKey::Country(_) => needing(Fact::Country, KeyPart::Country),
            CustomKey::Region(_) => {
                needing(Fact::Region, KeyPart::Region).and_then(|part| needing(Fact::Country, part))
            }
            CustomKey::UriPath(key) => text(Text::Path, &key.text_transformations),
            CustomKey::PathSegment(key) => {
                within(
                    &path.member("Index"),
                    key.index.into(),
                    1,
                    MAX_SEGMENT_INDEX,
                )?;
                text(
                    Text::PathSegment(key.index as usize),
                    &key.text_transformations,
                )
            }
            CustomKey::BasicUser(key) => text(Text::BasicUser, &key.text_transformations),
            CustomKey::Claim(key) => text(
                Text::Claim(self.use_claim(path, &key.name)?),
                &key.text_transformations,
            ),
            CustomKey::QueryString(key) => text(Text::Query, &key.text_transformations),
            CustomKey::Header(key) => {
                let name = header_name(&path.member("Name"), &key.name)?;
                text(Text::Header(name), &key.text_transformations)
            }
            CustomKey::Cookie(key) => {
                text(Text::Cookie(key.name.clone()), &key.text_transformations)
            }
            CustomKey::QueryArgument(key) => text(
                Text::QueryArgument(key.name.clone()),
                &key.text_transformations,
            ),
            CustomKey::Argument(key) => {
                let is_shared = key.oversize_handling != Some(OversizeArgument::Continue);
                text(
                    Text::Argument(key.name.clone(), is_shared),
                    &key.text_transformations,
                )
            }
            CustomKey::LabelNamespace(key) => self
                .label_key(
                    &path.member("Namespace"),
                    &key.namespace,
                    crate::config::model::LabelScope::Namespace,
                    owner,
                )
                .map(KeyPart::Labels),
            CustomKey::JA3Fingerprint(key) => Ok(KeyPart::Fingerprint(
                self.use_fingerprint(path, Fingerprint::Ja3),
                if_absent(key),
            )),
            CustomKey::JA4Fingerprint(key) => Ok(KeyPart::Fingerprint(
                self.use_fingerprint(path, Fingerprint::Ja4),
                if_absent(key),
            )),
            CustomKey::Session(session) if session.keys.is_empty() => Ok(KeyPart::Address),
            CustomKey::Session(session) => self
                .key_parts(path, "Keys", &session.keys, owner)
                .map(KeyPart::Session),
        }
    }
}
