//! The parts of a request that a rule reads. `replay` warns if a log lacks one.

use super::Outline;
use crate::acl::{Rule, RuleKind, WebAcl};
use crate::rate::part::{KeyPart, Text};
use crate::request::Fingerprint;
use crate::request::client::Forwarded;
use crate::statement::Statement;
use crate::statement::address::AddressGroup;
use crate::statement::field::Field;
use crate::statement::label::LabelKey;

/// Something beyond the request line that a rule reads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Need {
    /// The client's address.
    Address,
    /// The header of this name.
    Header(String),
    /// Every header.
    AllHeaders,
    /// The body.
    Body,
    /// The client's token.
    Token,
    /// The claims of a verified token.
    Claims,
    /// The client's country, if neither address data nor a header gives it.
    Countries,
    /// The client's region, on the same condition.
    Regions,
    /// The client's autonomous system, on the same condition.
    Systems,
}

/// Gathers the needs of one rule.
pub(super) struct Survey<'a> {
    pub acl: &'a WebAcl,
    pub earlier: &'a [Outline<'a>],
    pub needs: Vec<Need>,
}

impl Survey<'_> {
    pub(super) fn rule(&mut self, rule: &Rule) {
        match &rule.kind {
            RuleKind::Match(statement, _) => self.statement(statement),
            RuleKind::Rate(rate, _) => {
                self.statements(&rate.scope);
                if let Some(options) = &rate.options {
                    self.statements(
                        options
                            .limit_overrides
                            .iter()
                            .map(|(statement, _)| statement),
                    );
                    let cost = options.cost.iter().filter(|cost| !cost.is_in_response());
                    let of_limit = options.limit_header.iter().map(|header| &*header.name);
                    cost.filter_map(|cost| cost.header())
                        .chain(of_limit)
                        .for_each(|name| self.header(name));
                }
                let parts = rate.parts.iter().chain(&rate.distinct);
                for part in parts.flat_map(KeyPart::alternatives) {
                    self.key_part(part, rate.reader.forwarded.as_ref());
                }
            }
            RuleKind::Bot(_) if rule.name.starts_with("TGT_") => self.add(Need::Token),
            RuleKind::Bot(_) if crate::anti_ddos::rules::NAMES.contains(&&*rule.name) => {
                self.client();
                self.header("referer");
            }
            RuleKind::Bot(_) => self.header("user-agent"),
            RuleKind::Group(_) => {}
        }
    }

    pub(super) fn statements<'s>(&mut self, statements: impl IntoIterator<Item = &'s Statement>) {
        statements
            .into_iter()
            .for_each(|statement| self.statement(statement));
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::And(statements) | Statement::Or(statements) => self.statements(statements),
            Statement::Not(statement) => self.statement(statement),
            Statement::Field(id, _) => {
                if let Some(inspection) = self.acl.inspections.get(*id) {
                    self.field(&inspection.field);
                }
            }
            Statement::Label(key) => self.labels(key),
            Statement::Address(test) => {
                self.origin(test.forwarded.as_ref().map(|(forwarded, _)| forwarded));
                match test.among {
                    AddressGroup::Set { .. } | AddressGroup::Lists(_) => {}
                    AddressGroup::Countries(_) => self.fact(Need::Countries),
                    AddressGroup::Systems(_) => self.fact(Need::Systems),
                }
            }
        }
    }

    fn field(&mut self, field: &Field) {
        match field {
            Field::Method | Field::Path | Field::Query | Field::Argument(..) => {}
            Field::CanonicalPath { .. } | Field::Fragment(_) => {}
            Field::Header(name) => self.header(name),
            Field::Headers(pairs) if pairs.included => {
                pairs.names.iter().for_each(|name| self.header(name));
            }
            Field::Headers(_) | Field::HeaderOrder(_) => self.add(Need::AllHeaders),
            Field::Cookies(_) => self.header("cookie"),
            Field::Body(_) | Field::BodyArguments(_) | Field::Json(_) | Field::FormArgument(_) => {
                self.add(Need::Body)
            }
            Field::Fingerprint(kind, _) => self.fingerprint(*kind),
            Field::Host => self.header("host"),
            Field::Claim(_) => self.add(Need::Claims),
            Field::Region => self.fact(Need::Regions),
            Field::Organization => self.fact(Need::Systems),
        }
    }

    fn key_part(&mut self, part: &KeyPart, forwarded: Option<&Forwarded>) {
        if part.follows_forwarding() {
            self.origin(forwarded);
        }
        match part {
            KeyPart::Address => self.client(),
            KeyPart::Host => self.header("host"),
            KeyPart::Text(Text::Header(name), _) => self.header(name),
            KeyPart::Text(Text::Cookie(_), _) => self.header("cookie"),
            KeyPart::Text(Text::Argument(..), _) => self.add(Need::Body),
            KeyPart::Text(Text::BasicUser, _) => self.header("authorization"),
            KeyPart::Text(Text::Claim(_), _) => self.add(Need::Claims),
            KeyPart::Labels(namespace) => self.labels(namespace),
            KeyPart::Fingerprint(kind, _) => self.fingerprint(*kind),
            KeyPart::Asn | KeyPart::Organization => self.fact(Need::Systems),
            KeyPart::Country => self.fact(Need::Countries),
            KeyPart::Region => self.fact(Need::Regions),
            KeyPart::Text(
                Text::Path | Text::PathSegment(_) | Text::Query | Text::QueryArgument(_),
                _,
            ) => {}
            KeyPart::Method | KeyPart::ForwardedAddress | KeyPart::Network => {}
            KeyPart::Session(_) => {}
        }
    }

    fn labels(&mut self, key: &LabelKey) {
        let is_managed = key.key.starts_with("awswaf:managed:");
        if is_managed
            && [":token:", ":captcha:"]
                .iter()
                .any(|part| key.key.contains(part))
        {
            self.add(Need::Token);
        }
        for earlier in self.earlier {
            let outcomes = earlier.rule.outcomes();
            let mut labels = outcomes.iter().flat_map(|outcome| &outcome.labels);
            if labels.any(|label| key.finds(label)) {
                earlier.needs.iter().for_each(|need| self.add(need.clone()));
            }
        }
    }

    fn origin(&mut self, forwarded: Option<&Forwarded>) {
        match forwarded {
            Some(forwarded) => self.header(&forwarded.header),
            None => self.client(),
        }
    }

    fn client(&mut self) {
        self.add(Need::Address);
        if let Some(header) = &self.acl.sources.client_header {
            self.header(&header.name);
        }
    }

    fn fact(&mut self, fact: Need) {
        let (tables, headers) = (&self.acl.sources.tables, &self.acl.sources.geo_headers);
        let source = match fact {
            Need::Countries => (tables.has_countries(), &headers.country),
            Need::Regions => (tables.has_regions(), &headers.region),
            _ => (tables.has_asns(), &headers.asn),
        };
        match source {
            (true, _) => {}
            (false, Some(header)) => self.header(header),
            (false, None) => self.add(fact),
        }
    }

    fn fingerprint(&mut self, kind: Fingerprint) {
        self.header(match kind {
            Fingerprint::Ja3 => &self.acl.sources.ja3_header,
            Fingerprint::Ja4 => &self.acl.sources.ja4_header,
        });
    }

    fn header(&mut self, name: &str) {
        self.add(Need::Header(name.into()));
    }

    fn add(&mut self, need: Need) {
        if !self.needs.contains(&need) {
            self.needs.push(need);
        }
    }
}
