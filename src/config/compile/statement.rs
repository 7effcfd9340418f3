//! Compiles the statements that can be nested, which is all but rate statements and references to groups.

use memchr::memmem::Finder;

use super::settings::{Fact, body_limit};
use super::{Compiler, MAX_STATEMENTS, Owner, header_name, search_string};
use crate::config::model::{self, ForwardedIPConfig, Sensitivity};
use crate::config::problem::{Path, Problem};
use crate::features::Features;
use crate::request::client::Forwarded;
use crate::statement::Statement;
use crate::statement::address::{AddressGroup, AddressTest, Entry, GeoLabels};
use crate::statement::field::Field;
use crate::statement::inspection::Inspection;
use crate::statement::matcher::{Comparison, Matcher, Position};
use crate::statement::transform::Transform;
use crate::terminal::quoted;

impl Compiler<'_> {
    pub(super) fn statement(
        &mut self,
        path: &Path,
        statement: &model::Statement,
        owner: &Owner,
    ) -> Result<Statement, Problem> {
        use model::Statement as Given;
        self.count_statement(path)?;
        let path = &self.only_member(path);
        let (inspected, matcher) = match statement {
            Given::And(list) => return self.statements(path, list, owner).map(Statement::And),
            Given::Or(list) => return self.statements(path, list, owner).map(Statement::Or),
            Given::Not(not) => {
                let inner = self.statement(&path.member("Statement"), &not.statement, owner)?;
                return Ok(Statement::Not(Box::new(inner)));
            }
            Given::Label(label) => {
                return self
                    .label_key(&path.member("Key"), &label.key, label.scope, owner)
                    .map(Statement::Label);
            }
            Given::Geo(geo) => return self.geo(path, geo).map(Statement::Address),
            Given::Asn(asn) => return self.asn(path, asn).map(Statement::Address),
            Given::IpSet(set) => return self.ip_set(path, set).map(Statement::Address),
            Given::AddressList(lists) => {
                return self.address_lists(path, lists).map(Statement::Address);
            }
            Given::RateBased(_) | Given::RuleGroup(_) | Given::ManagedRuleGroup(_) => {
                return path
                    .fail("this cannot be nested in another statement; make it a rule of its own");
            }
            Given::ByteMatch(bytes) => {
                let needle = search_string::needle(path, bytes, self.encoding)?;
                // `*/*` is the usual value of Accept.
                let is_accept = memchr::memmem::find(&needle, b"*/*").is_some();
                let is_wildcard = bytes.positional_constraint == Position::Wildcard;
                if needle.contains(&b'*') && !is_accept && !is_wildcard {
                    let message = "a * in a SearchString is not a wildcard, and matches only a literal *; \
                        use STARTS_WITH, ENDS_WITH or CONTAINS without it, or the PositionalConstraint WILDCARD";
                    self.warn(&path.member("SearchString"), message);
                }
                let finder = Box::new(Finder::new(&needle).into_owned());
                (
                    bytes.inspected(),
                    Matcher::Bytes(bytes.positional_constraint, finder),
                )
            }
            Given::RegexMatch(regex) => {
                let pattern = self
                    .sets
                    .pattern(&path.member("RegexString"), &regex.regex_string)?;
                (regex.inspected(), Matcher::Patterns(pattern))
            }
            Given::RegexPatternSet(set) => {
                let patterns = self.sets.find_patterns(path, &set.arn)?;
                (set.inspected(), Matcher::Patterns(patterns))
            }
            Given::Size(size) => (
                size.inspected(),
                Matcher::Size(size.comparison_operator, size.size),
            ),
            Given::Sqli(sqli) => {
                self.need(path, Features::INJECTION)?;
                let high_sensitivity = sqli.sensitivity_level == Some(Sensitivity::High);
                (sqli.inspected(), Matcher::Sqli { high_sensitivity })
            }
            Given::Xss(xss) => {
                self.need(path, Features::INJECTION)?;
                (xss.inspected(), Matcher::Xss)
            }
        };
        let statement = Statement::Field(self.inspection(path, inspected)?, matcher);
        if let Some(reason) = self.why_never_matched(&statement) {
            self.warn(path, format!("this never matches: {reason}"));
        }
        Ok(statement)
    }

    /// Counts one more statement towards the limit for a web ACL.
    pub(super) fn count_statement(&mut self, path: &Path) -> Result<(), Problem> {
        self.statements += 1;
        let message = format_args!("more statements than the limit of {MAX_STATEMENTS}");
        path.ensure(self.statements <= MAX_STATEMENTS, message)
    }

    /// The path of the one member of the object at `path`, such as `AndStatement` in a `Statement`.
    pub(super) fn only_member(&self, path: &Path) -> Path {
        let object = path
            .find(self.document.root)
            .and_then(|value| value.as_object());
        let member = object.and_then(|members| members.iter().find(|(_, value)| !value.is_null()));
        member.map_or_else(|| path.clone(), |(name, _)| path.member(name))
    }

    fn statements(
        &mut self,
        path: &Path,
        list: &model::Statements,
        owner: &Owner,
    ) -> Result<Vec<Statement>, Problem> {
        path.member("Statements")
            .ensure(!list.statements.is_empty(), "give at least one statement")?;
        let items = path.items("Statements", &list.statements);
        items
            .map(|(path, item)| self.statement(&path, item, owner))
            .collect()
    }

    /// Recognises common mistakes that make a statement match no request.
    #[inline(never)]
    fn why_never_matched(&self, statement: &Statement) -> Option<&'static str> {
        let Statement::Field(id, matcher) = statement else {
            return None;
        };
        let inspection = self.inspections.get(*id)?;
        let (position, needle) = match matcher {
            Matcher::Bytes(position, finder) => (position, finder.needle()),
            Matcher::Size(comparison, size) => {
                let is_cut =
                    inspection.field == Field::Body(None) && inspection.transforms.is_empty();
                let least = match comparison {
                    Comparison::Gt => size.saturating_add(1),
                    Comparison::Ge | Comparison::Eq => *size,
                    _ => 0,
                };
                return (is_cut && least > body_limit(self.document) as u64).then_some(
                    "only the inspected part of a body is measured; OversizeHandling \"MATCH\" catches every longer one",
                );
            }
            Matcher::Patterns(patterns) if !patterns.description.is_ascii() => {
                let letters: Vec<_> = patterns
                    .description
                    .bytes()
                    .filter(|byte| !byte.is_ascii())
                    .collect();
                return why_never_sent(inspection, &letters);
            }
            _ => return None,
        };
        let is_case_only = inspection
            .transforms
            .iter()
            .all(|step| *step == Transform::Lowercase);
        if inspection.transforms.last() == Some(&Transform::Lowercase)
            && needle.iter().any(u8::is_ascii_uppercase)
        {
            return Some("LOWERCASE leaves no capitals, and the SearchString has some");
        }
        if let Some(reason) = why_never_sent(inspection, needle) {
            return Some(reason);
        }
        let is_from_start = matches!(position, Position::Exactly | Position::StartsWith);
        let lacks_slash = needle.first().is_some_and(|byte| !b"/*".contains(byte));
        (inspection.field == Field::Path && is_case_only && is_from_start && lacks_slash)
            .then_some("a path starts with a slash, and the SearchString does not")
    }

    #[inline(never)]
    fn geo(&mut self, path: &Path, geo: &model::GeoMatch) -> Result<AddressTest, Problem> {
        self.require(path, Fact::Country)?;
        let mut codes = Vec::new();
        for (path, code) in path.items("CountryCodes", &geo.country_codes) {
            let code = code.to_ascii_uppercase();
            path.ensure(code != "UK", "the United Kingdom's code is \"GB\"")?;
            let is_code = code.len() == 2 && code.bytes().all(|byte| byte.is_ascii_uppercase());
            let message = format_args!("expected a two-letter country code, not {}", quoted(&code));
            path.ensure(is_code, message)?;
            codes.push(code);
        }
        let forwarded = forwarded(path, &geo.forwarded)?;
        let labels = GeoLabels {
            forwarding_header: forwarded.as_ref().map(|config| config.header.clone()),
        };
        if !self.geo_labels.contains(&labels) {
            self.geo_labels.push(labels);
        }
        Ok(AddressTest {
            forwarded: forwarded.map(|config| (config, Entry::First)),
            among: AddressGroup::Countries(codes),
        })
    }

    #[inline(never)]
    fn asn(&mut self, path: &Path, asn: &model::AsnMatch) -> Result<AddressTest, Problem> {
        self.require(path, Fact::Asn)?;
        path.member("AsnList")
            .ensure(!asn.asn_list.is_empty(), "give at least one number")?;
        let mut numbers = asn.asn_list.clone();
        numbers.sort_unstable();
        Ok(AddressTest {
            forwarded: forwarded(path, &asn.forwarded)?.map(|config| (config, Entry::First)),
            among: AddressGroup::Systems(numbers),
        })
    }

    #[inline(never)]
    fn ip_set(
        &self,
        path: &Path,
        reference: &model::IPSetReference,
    ) -> Result<AddressTest, Problem> {
        let (name, set) = self.sets.addresses.find(path, &reference.arn)?;
        let mut forwarded = None;
        if let Some(config) = &reference.forwarded {
            let path = path.member("IPSetForwardedIPConfig").member("HeaderName");
            let header = header_name(&path, &config.header_name)?;
            let fallback = config.fallback_behavior.matches();
            forwarded = Some((Forwarded { header, fallback }, config.position));
        }
        let (name, set) = (name.into(), set.clone());
        let among = AddressGroup::Set { name, set };
        Ok(AddressTest { forwarded, among })
    }
}

/// Why no browser's request has this text in the field.
fn why_never_sent(inspection: &Inspection, text: &[u8]) -> Option<&'static str> {
    use Transform::{FoldCase, Lowercase, NormalizePath, NormalizePathWin, Trim, Uppercase};
    let keeps_escapes = |step: &Transform| {
        matches!(
            step,
            FoldCase | Lowercase | NormalizePath | NormalizePathWin | Trim | Uppercase
        )
    };
    let is_in_url = match &inspection.field {
        Field::Path | Field::Query => true,
        Field::Argument(_, pre_parse) => pre_parse.is_empty(),
        _ => false,
    };
    if !inspection.transforms.iter().all(keeps_escapes) {
        None
    } else if is_in_url && text.iter().any(|byte| *byte == b' ' || !byte.is_ascii()) {
        Some(
            "browsers percent-encode spaces and letters beyond ASCII, as this text has; add the transformation URL_DECODE",
        )
    } else if inspection.field == Field::Path && text.contains(&b'?') {
        Some("a path ends before its ?; match the rest in QueryString")
    } else if inspection.field == Field::Host && !text.is_ascii() {
        Some("browsers send a name with letters beyond ASCII in its xn-- form; write that")
    } else {
        None
    }
}

/// The `ForwardedIPConfig` of the statement at `path`.
pub(crate) fn forwarded(
    path: &Path,
    config: &Option<ForwardedIPConfig>,
) -> Result<Option<Forwarded>, Problem> {
    let Some(config) = config else {
        return Ok(None);
    };
    let path = path.member("ForwardedIPConfig").member("HeaderName");
    Ok(Some(Forwarded {
        header: header_name(&path, &config.header_name)?,
        fallback: config.fallback_behavior.matches(),
    }))
}
