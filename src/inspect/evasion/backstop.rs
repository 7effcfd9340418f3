//! Whether a limit by address stands behind a limit by a key that clients choose.
//!
//! It must count every request that the other does. That is judged from the form of the two scopes, so an unusual
//! pair may be reported although it is sound, and never the reverse.

use std::collections::HashMap;

use crate::acl::WebAcl;
use crate::inspect::describe::statement::statement as in_words;
use crate::rate::RateStatement;
use crate::rate::part::{KeyPart, Text};
use crate::statement::Statement;
use crate::statement::field::Field;
use crate::statement::matcher::{Comparison, Matcher, Position};

/// A rate rule, with the scope-down of the group that it is in.
#[derive(Clone, Copy)]
pub(super) struct Limit<'a> {
    pub rate: &'a RateStatement,
    pub group_scope: Option<&'a Statement>,
}

impl<'a> Limit<'a> {
    /// A request is counted if it matches all of these.
    fn scopes(self) -> impl Iterator<Item = &'a Statement> {
        self.rate.scope.iter().chain(self.group_scope)
    }

    fn counts_only_failures(self) -> bool {
        let options = self.rate.options.as_ref();
        options.is_some_and(|options| options.failure.is_some())
    }
}

/// Which requests of an address a limit counts.
#[derive(Clone, Copy)]
enum Counts<'a> {
    All,
    /// Those with a new value for this key, as its `DistinctKey`.
    Invented(&'a Text),
    /// Those that lack this key, as a session that falls back on the address.
    Omitted(&'a Text),
}

impl<'a> Counts<'a> {
    /// `None` unless the rule counts by address.
    fn of(rate: &'a RateStatement) -> Option<Self> {
        match (&rate.parts[..], &rate.distinct) {
            ([part], None) if is_address(part) => Some(Self::All),
            ([part], Some(KeyPart::Text(key, _))) if is_address(part) => Some(Self::Invented(key)),
            ([KeyPart::Session(choices)], None) => match &choices[..] {
                [KeyPart::Text(key, _), last] if is_address(last) => Some(Self::Omitted(key)),
                _ => None,
            },
            _ => None,
        }
    }
}

pub(super) fn is_address(part: &KeyPart) -> bool {
    matches!(part, KeyPart::Address | KeyPart::ForwardedAddress)
}

fn is_same_key(a: &Text, b: &Text) -> bool {
    use Text::{Argument, Cookie, Header, PathSegment, Query, QueryArgument};
    match (a, b) {
        (Header(a), Header(b)) | (Cookie(a), Cookie(b)) => a == b,
        (QueryArgument(a), QueryArgument(b)) | (Argument(a, _), Argument(b, _)) => {
            a.eq_ignore_ascii_case(b)
        }
        (PathSegment(a), PathSegment(b)) => a == b,
        (a, b) => matches!((a, b), (Query, Query) | (Text::BasicUser, Text::BasicUser)),
    }
}

/// The limits by address that refuse requests.
pub(super) struct Backstops<'a> {
    acl: &'a WebAcl,
    /// By [`Backstops::anchors`], so that thousands of rules are not all compared with each other.
    by_anchor: HashMap<&'a [u8], Vec<(Limit<'a>, Counts<'a>)>>,
}

impl<'a> Backstops<'a> {
    pub(super) fn new(acl: &'a WebAcl) -> Self {
        let by_anchor = HashMap::new();
        Self { acl, by_anchor }
    }

    /// Adds a limit that refuses requests, if it counts by address.
    pub(super) fn add(&mut self, limit: Limit<'a>) {
        let Some(counts) = Counts::of(limit.rate) else {
            return;
        };
        let scope = limit.rate.scope.as_ref();
        for anchor in scope.map_or(vec![&b""[..]], |scope| self.anchors(scope).1) {
            self.by_anchor
                .entry(anchor)
                .or_default()
                .push((limit, counts));
        }
    }

    /// Whether they count the requests that escape `keyed` by a new value for its `key`, or by none.
    pub(super) fn cover(&self, keyed: Limit, key: &Text) -> bool {
        let mut texts = vec![&b""[..]];
        keyed
            .scopes()
            .for_each(|scope| prefixes_in(scope, &mut texts));
        let anchors =
            (texts.into_iter()).flat_map(|text| (0..=text.len()).filter_map(|end| text.get(..end)));
        let candidates = anchors
            .filter_map(|anchor| self.by_anchor.get(anchor))
            .flatten();
        let is_implied = |wanted| {
            self.is_always_true(wanted) || keyed.scopes().any(|known| self.implies(known, wanted))
        };
        let mut as_wide = candidates.filter(|(backstop, _)| {
            (keyed.counts_only_failures() || !backstop.counts_only_failures())
                && backstop.scopes().all(is_implied)
        });
        let (mut has_invented, mut has_omitted) = (false, false);
        as_wide.any(|(_, counts)| {
            match counts {
                Counts::All => return true,
                Counts::Invented(other) => has_invented |= is_same_key(key, other),
                Counts::Omitted(other) => has_omitted |= is_same_key(key, other),
            }
            has_invented && has_omitted
        })
    }

    /// Texts of which one starts some search string in any statement that implies this one. The number says how well
    /// they tell rules apart.
    fn anchors(&self, statement: &'a Statement) -> (u8, Vec<&'a [u8]>) {
        let none = (0, vec![&b""[..]]);
        match statement {
            _ if self.is_always_true(statement) => none,
            Statement::And(all) => {
                let choices = all.iter().map(|part| self.anchors(part));
                choices.max_by_key(|(rank, _)| *rank).unwrap_or(none)
            }
            Statement::Or(any) => {
                let (ranks, texts): (Vec<_>, Vec<_>) =
                    any.iter().map(|part| self.anchors(part)).unzip();
                (ranks.into_iter().min().unwrap_or(0), texts.concat())
            }
            _ => match self.prefix_of(statement) {
                Some((Field::Method, text)) => (1, vec![text]),
                Some((field, text)) => (2 + u8::from(field.is_path()), vec![text]),
                None => none,
            },
        }
    }

    /// Whether every request that matches `known` matches `wanted`.
    fn implies(&self, known: &Statement, wanted: &Statement) -> bool {
        use Statement::{And, Not, Or};
        match (known, wanted) {
            _ if self.is_always_true(wanted) => true,
            (_, And(all)) => all.iter().all(|part| self.implies(known, part)),
            (Or(any), _) => any.iter().all(|part| self.implies(part, wanted)),
            (And(all), _) if all.iter().any(|part| self.implies(part, wanted)) => true,
            (_, Or(any)) => any.iter().any(|part| self.implies(known, part)),
            (And(_), _) => false,
            (Not(known), Not(wanted)) => self.implies(wanted, known),
            (_, Not(exempt)) => self.excludes(known, exempt),
            (Statement::Field(a, test), Statement::Field(b, wanted_test)) => {
                self.acl.inspections.get(*a) == self.acl.inspections.get(*b)
                    && (is_narrower(test, wanted_test) || self.is_same(known, wanted))
            }
            _ => self.is_same(known, wanted),
        }
    }

    /// Whether no request that matches the simple statement `known` matches `other`.
    fn excludes(&self, known: &Statement, other: &Statement) -> bool {
        match other {
            Statement::Or(any) => any.iter().all(|part| self.excludes(known, part)),
            Statement::And(all) => all.iter().any(|part| self.excludes(known, part)),
            _ => match (self.prefix_of(known), self.prefix_of(other)) {
                (Some((a, first)), Some((b, second))) => {
                    let has_one_value = a.is_path() && b.is_path()
                        || a == b && matches!(a, Field::Method | Field::Host);
                    has_one_value && !first.starts_with(second) && !second.starts_with(first)
                }
                _ => false,
            },
        }
    }

    /// An exemption by address counts as none, since a client cannot choose to be in it.
    fn is_always_true(&self, statement: &Statement) -> bool {
        match statement {
            Statement::And(all) => all.iter().all(|part| self.is_always_true(part)),
            Statement::Not(exempt) => {
                matches!(&**exempt, Statement::Address(test) if test.forwarded.is_none())
            }
            Statement::Field(id, matcher) => {
                self.acl
                    .inspections
                    .get(*id)
                    .is_some_and(|it| match matcher {
                        Matcher::Size(Comparison::Ge, 0) => {
                            it.field == Field::Method || it.field.is_path()
                        }
                        Matcher::Bytes(Position::StartsWith, text) => {
                            it.field.is_path() && text.needle() == b"/"
                        }
                        _ => false,
                    })
            }
            _ => false,
        }
    }

    fn is_same(&self, a: &Statement, b: &Statement) -> bool {
        match (a, b) {
            // Words would cut a long text short.
            (Statement::Field(_, Matcher::Bytes(..)), _) => false,
            _ => in_words(self.acl, a) == in_words(self.acl, b),
        }
    }

    fn prefix_of<'s>(&self, statement: &'s Statement) -> Option<(&'a Field, &'s [u8])> {
        let Statement::Field(id, matcher) = statement else {
            return None;
        };
        Some((
            &self.acl.inspections.get(*id)?.field,
            matcher.required_prefix()?,
        ))
    }
}

fn prefixes_in<'a>(statement: &'a Statement, found: &mut Vec<&'a [u8]>) {
    match statement {
        Statement::And(parts) | Statement::Or(parts) => {
            parts.iter().for_each(|part| prefixes_in(part, found))
        }
        Statement::Field(_, matcher) => found.extend(matcher.required_prefix()),
        _ => {}
    }
}

/// Whether every value that passes `test` passes `other`.
fn is_narrower(test: &Matcher, other: &Matcher) -> bool {
    let (Matcher::Bytes(position, text), Matcher::Bytes(other_position, other_text)) =
        (test, other)
    else {
        return false;
    };
    match (position, other_position) {
        (Position::Exactly, _) => other.matches(text.needle()),
        (_, Position::StartsWith) => test
            .required_prefix()
            .is_some_and(|prefix| other.matches(prefix)),
        (Position::EndsWith, Position::EndsWith) => other.matches(text.needle()),
        _ => position == other_position && text.needle() == other_text.needle(),
    }
}
