//! The ways in which a client can evade a web ACL's rules. `docs/security.md` explains each.
//!
//! AWS has the same ones, and a rule may mean to, so the filter does not log them.

mod backstop;

use std::collections::BTreeMap;

use crate::acl::action::Action;
use crate::acl::{Group, Rule, RuleKind, WebAcl};
use crate::rate::RateStatement;
use crate::rate::part::{KeyPart, Text};
use crate::request::client::TrustedProxies;
use crate::statement::Statement;
use crate::statement::address::Entry;
use crate::statement::field::{Field, Invalid};
use crate::statement::inspection::Inspection;
use crate::statement::matcher::{Matcher, Position};
use crate::statement::transform::Transform;
use crate::terminal::quoted;
use backstop::{Backstops, Limit, is_address};

const MAX_NAMES: usize = 5;

const PATH_SPELLING: &str = "/%61 and /x/../a are /a to most origins; give UriPath the transformations URL_DECODE, then NORMALIZE_PATH_WIN";
const PATH_CASE: &str = "/A is /a to some origins; give UriPath the transformation LOWERCASE, or FOLD_CASE for letters beyond ASCII";
const PATH_ENDING: &str = "/a/, /a;x and /a.json are /a to some origins; match the path with STARTS_WITH, or use the field CanonicalPath";
const HOST_SPELLING: &str =
    "a Host header can have capitals, a port or a final dot; use Host in place of the header";
const ESCAPES: &str =
    "%61 is a to the origin; give the query, argument or cookie the transformation URL_DECODE";
const PADDING: &str = "padding pushes text out of the inspected part; set OversizeHandling, so that an oversize request is caught";
const BROKEN_JSON: &str = "text after a repeated JSON key is not inspected; set InvalidFallbackBehavior to EVALUATE_AS_STRING";
const CLAIMED_EXEMPTION: &str = "any client can send the header, cookie or argument that exempts it, also beside another of that name; this is safe only if its value is secret";
const FORWARDED: &str = "a client can write the first forwarded address, unless a proxy in front overwrites the header; use the client's own address, with Settings.ClientIP";
const IPV6: &str =
    "an IPv6 client has a /64 of addresses to rotate through; set IPv6PrefixLength to 64 or less";
const CHOSEN_KEY: &str = "a client can change this key or leave it out, and no rule limits the same requests by address alone; add one";
const PARALLEL_GUESSES: &str = "requests that are sent in parallel all pass before the first failure is counted; remove \"CountInFlight\": false";
const CLIENT_HEADER: &str = "Settings.ClientIP: a client that can reach Envoy without passing the trusted proxies chooses its own address; TrustedRanges prevents that";
const GEO_HEADERS: &str = "Settings.Geo: a client chooses its own place, unless a proxy or filter in front overwrites these headers on every request";

/// One line for each way, with the rules that leave it open.
pub fn evasions(acl: &WebAcl) -> Vec<String> {
    let mut survey = Survey {
        acl,
        rule: "",
        open: BTreeMap::new(),
        group: None,
        backstops: Backstops::new(acl),
        keyed: Vec::new(),
    };
    survey.rules(&acl.rules);
    for (rule, limit, key) in std::mem::take(&mut survey.keyed) {
        survey.rule = rule;
        survey.note(CHOSEN_KEY, !survey.backstops.cover(limit, key));
    }
    let mut lines: Vec<_> = survey
        .open
        .iter()
        .map(|(way, rules)| format!("{}: {way}", listed(rules)))
        .collect();
    let geo = &acl.sources.geo_headers;
    let has_geo_headers = geo.country.is_some() || geo.region.is_some() || geo.asn.is_some();
    let client_header = acl.sources.client_header.as_ref();
    let trusts_any_peer =
        client_header.is_some_and(|header| matches!(header.trusted, TrustedProxies::Hops(_)));
    lines.extend(trusts_any_peer.then(|| CLIENT_HEADER.into()));
    lines.extend(has_geo_headers.then(|| GEO_HEADERS.into()));
    lines
}

fn listed(rules: &[&str]) -> String {
    let names: Vec<_> = rules
        .iter()
        .take(MAX_NAMES)
        .map(|name| quoted(name))
        .collect();
    match (names.join(", "), rules.len()) {
        (name, 1) => format!("rule {name}"),
        (names, ..=MAX_NAMES) => format!("rules {names}"),
        (names, count) => format!("rules {names} and {} more", count - MAX_NAMES),
    }
}

struct Survey<'a> {
    acl: &'a WebAcl,
    rule: &'a str,
    open: BTreeMap<&'static str, Vec<&'a str>>,
    /// The group that the rule is in.
    group: Option<&'a Group>,
    backstops: Backstops<'a>,
    /// The limits by a key that clients choose, each with its rule's name and that key.
    keyed: Vec<(&'a str, Limit<'a>, &'a Text)>,
}

impl<'a> Survey<'a> {
    fn note(&mut self, way: &'static str, is_open: bool) {
        if is_open {
            let rules = self.open.entry(way).or_default();
            rules.extend((rules.last() != Some(&self.rule)).then_some(self.rule));
        }
    }

    fn rules(&mut self, rules: &'a [Rule]) {
        for rule in rules {
            self.rule = &rule.name;
            match &rule.kind {
                RuleKind::Match(statement, outcome) => match outcome.action {
                    Action::Count(_) if outcome.labels.is_empty() => {}
                    Action::Allow(_) => self.statement(statement, false),
                    _ => self.statement(statement, true),
                },
                RuleKind::Rate(rate, outcomes) => {
                    let acts = outcomes
                        .iter()
                        .any(|outcome| !matches!(outcome.action, Action::Count(_)));
                    self.rate(rate, acts);
                }
                RuleKind::Group(group) => {
                    group
                        .scope
                        .iter()
                        .for_each(|scope| self.statement(scope, true));
                    if !group.is_built_in {
                        self.group = Some(group);
                        self.rules(&group.rules);
                        self.group = None;
                    }
                }
                _ => {}
            }
        }
    }

    /// `catches` says that a client would rather not match. Otherwise a match exempts it.
    fn statement(&mut self, statement: &Statement, catches: bool) {
        match statement {
            Statement::And(list) | Statement::Or(list) => list
                .iter()
                .for_each(|operand| self.statement(operand, catches)),
            Statement::Not(inner) => self.statement(inner, !catches),
            Statement::Address(test) => {
                let is_clients = match test.forwarded {
                    Some((_, Entry::First)) => true,
                    Some((_, Entry::Any)) => !catches,
                    _ => false,
                };
                self.note(FORWARDED, is_clients);
            }
            Statement::Field(id, matcher) => match self.acl.inspections.get(*id) {
                Some(inspection) if catches => self.catching(inspection, matcher),
                Some(inspection) => self.exempting(inspection, matcher),
                None => {}
            },
            Statement::Label(_) => {}
        }
    }

    fn catching(&mut self, Inspection { field, transforms }: &Inspection, matcher: &Matcher) {
        let (position, text) = match matcher {
            Matcher::Bytes(position, finder) => (Some(*position), finder.needle()),
            Matcher::Patterns(patterns) => (None, patterns.description.as_bytes()),
            Matcher::Size(..) => return,
            Matcher::Sqli { .. } | Matcher::Xss => (None, &b""[..]),
        };
        match field {
            Field::Path if !text.is_empty() && text != b"/" => {
                let ignores_case =
                    position.is_none() && text.windows(4).any(|piece| piece == b"(?i)");
                let has_letters = text.iter().any(u8::is_ascii_alphabetic);
                let has_other_letters = String::from_utf8_lossy(text).contains(|it: char| {
                    !it.is_ascii() && (it.is_lowercase() || it.is_uppercase())
                });
                self.note(PATH_SPELLING, !resolves_path(transforms));
                self.note(
                    PATH_CASE,
                    has_letters && !ignores_case && !folds_case(transforms)
                        || has_other_letters && !transforms.iter().any(folds_every_alphabet),
                );
                self.note(
                    PATH_ENDING,
                    matches!(position, Some(Position::Exactly | Position::EndsWith)),
                );
            }
            Field::Header(name) => self.note(HOST_SPELLING, name == "host"),
            Field::Query | Field::Argument(..) => {
                self.note(ESCAPES, !transforms.iter().any(decodes))
            }
            Field::Headers(pairs) | Field::Cookies(pairs) => {
                self.note(PADDING, pairs.oversize != Some(true))
            }
            Field::Body(oversize) | Field::BodyArguments(oversize) => {
                self.note(PADDING, *oversize != Some(true))
            }
            Field::Json(json) => {
                self.note(PADDING, json.oversize != Some(true));
                self.note(BROKEN_JSON, json.invalid == Invalid::InspectParsedPart);
            }
            _ => {}
        }
    }

    fn exempting(&mut self, Inspection { field, transforms }: &Inspection, matcher: &Matcher) {
        let is_exact = matches!(matcher, Matcher::Bytes(Position::Exactly, _));
        match field {
            Field::Path => self.note(PATH_SPELLING, !is_exact && !resolves_path(transforms)),
            // Sparing what other sites send cannot be avoided, since a challenge would lose their forms.
            Field::Header(name) if name == "sec-fetch-site" => {}
            Field::Header(name) => self.note(CLAIMED_EXEMPTION, name != "host"),
            Field::Headers(_)
            | Field::Cookies(_)
            | Field::Query
            | Field::Argument(..)
            | Field::FormArgument(_) => {
                self.note(CLAIMED_EXEMPTION, true);
            }
            _ => {}
        }
    }

    fn rate(&mut self, rate: &'a RateStatement, acts: bool) {
        rate.scope
            .iter()
            .for_each(|scope| self.statement(scope, true));
        let counts_only_answers = rate
            .options
            .as_ref()
            .is_some_and(|options| options.failure.is_some() && !options.counts_in_flight());
        self.note(PARALLEL_GUESSES, counts_only_answers);
        let group_scope = self.group.and_then(|group| group.scope.as_ref());
        let limit = Limit { rate, group_scope };
        if acts && self.group.is_none_or(|group| !group.only_counts) {
            self.backstops.add(limit);
        }
        for part in rate.parts.iter().flat_map(KeyPart::alternatives) {
            self.note(
                IPV6,
                is_address(part) && rate.reader.ipv6_prefix_length > 64,
            );
            self.note(
                FORWARDED,
                part.follows_forwarding() && rate.reader.forwarded.is_some(),
            );
            let KeyPart::Text(text, transforms) = part else {
                continue;
            };
            // A rule on the places that one account is used from is not escaped by naming another account.
            let counts_places = rate
                .distinct
                .as_ref()
                .is_some_and(|distinct| is_address(distinct) || distinct.follows_forwarding());
            // A client cannot invent a verified claim.
            let is_fixed = matches!(text, Text::Path | Text::Claim(_));
            if !is_fixed && !counts_places {
                self.keyed.push((self.rule, limit, text));
            }
            match text {
                Text::Path => {
                    self.note(PATH_SPELLING, !resolves_path(transforms));
                    self.note(PATH_CASE, !folds_case(transforms));
                }
                Text::PathSegment(_) => self.note(PATH_CASE, !folds_case(transforms)),
                Text::Header(name) => self.note(HOST_SPELLING, name == "host"),
                Text::Query | Text::QueryArgument(_) | Text::Cookie(_) => {
                    self.note(ESCAPES, !transforms.iter().any(decodes));
                }
                Text::Argument(..) | Text::BasicUser | Text::Claim(_) => {}
            }
        }
    }
}

fn decodes(step: &Transform) -> bool {
    matches!(step, Transform::UrlDecode | Transform::UrlDecodeUni)
}

fn folds_every_alphabet(step: &Transform) -> bool {
    matches!(step, Transform::FoldCase | Transform::CanonicalPath)
}

/// The order matters: `%2e%2e` is a step up only once it is decoded.
fn resolves_path(steps: &[Transform]) -> bool {
    let mut decoded = steps.iter().skip_while(|step| !decodes(step));
    steps.contains(&Transform::CanonicalPath)
        || decoded
            .any(|step| matches!(step, Transform::NormalizePath | Transform::NormalizePathWin))
}

/// The same holds for `%41`.
fn folds_case(steps: &[Transform]) -> bool {
    let mut decoded = steps.iter().rev().take_while(|step| !decodes(step));
    decoded.any(|step| {
        matches!(step, Transform::Lowercase | Transform::Uppercase) || folds_every_alphabet(step)
    })
}
