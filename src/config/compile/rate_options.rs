//! A rate rule's members for failures, costs, limits of single requests, and growing bans.

use std::sync::Arc;

use super::rule::{YEAR_SECONDS, limit};
use super::settings::within;
use super::{Compiler, Owner, header_name};
use crate::acl::{ActionKind, Outcome};
use crate::config::model::{self, RateBasedStatement, ResponseInspection};
use crate::config::problem::{Path, Problem, quoted};
use crate::rate::RateStatement;
use crate::rate::options::{Cost, Failure, LimitHeader, MAX_LIMIT, RateOptions};
use crate::rate::part::{KeyPart, Text};
use crate::statement::Statement;
use crate::statement::field::Field;
use crate::store::{Escalation, Policy, PolicyOptions, Timing};

const MAX_OVERRIDES: usize = 1000;
const MAX_FAILURES: usize = 600;
const MAX_FACTOR: f64 = 1000.0;

impl Compiler<'_> {
    /// `None` if the statement counts as AWS's do.
    pub(super) fn rate_options(
        &mut self,
        path: &Path,
        given: &RateBasedStatement,
        parts: &[KeyPart],
        owner: &Owner,
    ) -> Result<Option<Box<RateOptions>>, Problem> {
        let failure = given.response_inspection.as_ref();
        let failure = failure
            .map(|given| failure_test(&self.only_member(&path.member("ResponseInspection")), given))
            .transpose()?;
        let cost = given
            .cost
            .as_ref()
            .map(|cost| self.cost(&path.member("Cost"), cost))
            .transpose()?;
        let message = "a DistinctKey counts values, which have no cost; remove one of the two";
        path.member("Cost")
            .ensure(cost.is_none() || given.distinct_key.is_none(), message)?;
        let counts_in_flight = given.count_in_flight.unwrap_or(failure.is_some());
        let message = "this needs a ResponseInspection; without one, a request does not wait to be counted as a failure";
        path.member("CountInFlight")
            .ensure(!counts_in_flight || failure.is_some(), message)?;

        let timing = if failure.is_some() || cost.as_ref().is_some_and(|cost| cost.is_in_response) {
            if given.count_refused == Some(true) {
                self.warn(&path.member("CountRefused"), "this has no effect: the rule counts responses of the origin, and a refused request gets none");
            }
            Timing::OnResponse { counts_in_flight }
        } else if given.count_refused == Some(false) {
            Timing::UnlessRefused
        } else {
            Timing::AtOnce
        };
        let limit_header = given
            .limit_header
            .as_ref()
            .map(|header| self.limit_header(&path.member("LimitHeader"), header));
        let options = RateOptions {
            limit_header: limit_header.transpose()?,
            limit_overrides: self.limit_overrides(path, given, parts, owner)?,
            own_tier: 0,
            cost,
            failure,
            timing,
        };
        let is_used = timing != Timing::AtOnce
            || options.cost.is_some()
            || highest_request_limit(&options).is_some();
        Ok(is_used.then(|| Box::new(options)))
    }

    fn cost(&mut self, path: &Path, given: &model::Cost) -> Result<Cost, Problem> {
        let (member, header) = match (&given.header, &given.response_header) {
            (Some(header), None) => ("Header", header),
            (None, Some(header)) => ("ResponseHeader", header),
            _ => return path.fail("give exactly one of Header and ResponseHeader"),
        };
        let cost = Cost {
            header: header_name(&path.member(member).member("Name"), &header.name)?,
            is_in_response: given.response_header.is_some(),
            default: within(
                &path.member("Default"),
                given.default.unwrap_or(1),
                0,
                MAX_LIMIT,
            )?,
        };
        if !cost.is_in_response {
            self.warn_of_client_header(&path.member(member), &cost.header, "cost");
        }
        Ok(cost)
    }

    fn limit_header(
        &mut self,
        path: &Path,
        given: &model::LimitHeader,
    ) -> Result<LimitHeader, Problem> {
        let name = header_name(&path.member("Name"), &given.name)?;
        self.warn_of_client_header(path, &name, "limit");
        Ok(LimitHeader {
            name,
            max: within(&path.member("Max"), given.max, 0, MAX_LIMIT)?,
        })
    }

    #[inline(never)]
    fn limit_overrides(
        &mut self,
        path: &Path,
        given: &RateBasedStatement,
        parts: &[KeyPart],
        owner: &Owner,
    ) -> Result<Vec<(Statement, u64)>, Problem> {
        let message = format_args!("more overrides than the limit of {MAX_OVERRIDES}");
        path.member("LimitOverrides")
            .ensure(given.limit_overrides.len() <= MAX_OVERRIDES, message)?;
        // A client that changes a header of the key is another client, and the origin can tell whether it is that one.
        let is_in_key = |name: &str| {
            parts
                .iter()
                .any(|part| matches!(part, KeyPart::Text(Text::Header(key), _) if key == name))
        };
        let mut overrides = Vec::new();
        for (path, each) in path.items("LimitOverrides", &given.limit_overrides) {
            let statement = self.statement(&path.member("Statement"), &each.statement, owner)?;
            if let Some(name) = self
                .headers_read_by(&statement)
                .iter()
                .find(|name| *name != "host" && !is_in_key(name))
            {
                self.warn_of_client_header(&path, name, "limit");
            }
            overrides.push((statement, limit(&path, each.limit)?));
        }
        Ok(overrides)
    }

    fn headers_read_by(&self, statement: &Statement) -> Vec<String> {
        match statement {
            Statement::And(list) | Statement::Or(list) => list
                .iter()
                .flat_map(|inner| self.headers_read_by(inner))
                .collect(),
            Statement::Not(inner) => self.headers_read_by(inner),
            Statement::Field(id, _) => match self
                .inspections
                .get(*id)
                .map(|inspection| &inspection.field)
            {
                Some(Field::Header(name)) => vec![name.clone()],
                Some(Field::Headers(pairs)) if pairs.included => pairs.names.clone(),
                _ => Vec::new(),
            },
            Statement::Label(_) | Statement::Address(_) => Vec::new(),
        }
    }

    fn warn_of_client_header(&mut self, path: &Path, name: &str, what: &str) {
        self.warn(path, format!(
            "a client can write the header {name} and so choose its own {what}, unless a proxy or filter in front replaces that header on every request"
        ));
    }

    /// Completes a rate rule whose tiers have been compiled. `path` is the rule's.
    pub(super) fn finish_rate_options(
        &mut self,
        path: &Path,
        rule: &model::Rule,
        owner: &Owner,
        statement: &mut RateStatement,
        tiers: &[Outcome],
    ) -> Result<(), Problem> {
        let policy = &mut statement.policy;
        let escalation = rule.ban_escalation.as_ref();
        let mut for_policy = PolicyOptions {
            escalation: escalation
                .map(|given| ban_escalation(&path.member("BanEscalation"), given, policy))
                .transpose()?,
            ..PolicyOptions::default()
        };
        if let Some(options) = &statement.options {
            for_policy.highest_request_limit = highest_request_limit(options).map(|limit| {
                options
                    .with_limit(policy, limit)
                    .highest()
                    .max(policy.highest())
            });
            for_policy.refuses_at_limit = options.timing != Timing::AtOnce;
            let lower_tiers = tiers.split_last().map_or(tiers, |(_, lower)| lower);
            if for_policy.refuses_at_limit
                && lower_tiers
                    .iter()
                    .any(|tier| tier.action.kind() == ActionKind::Block)
            {
                self.warn(&path.member("Tiers"), "this rule does not count the requests that it refuses, so the tiers above one that blocks \
                    are reached only by a large cost or by parallel requests; put BanSec on the tier that blocks");
            }
        }
        if self.document.settings.1.keep_counts_on_limit_change == Some(true) {
            let at_statement = path.member("Statement").member("RateBasedStatement");
            let id = self.policy_id_without_limits(&at_statement, &rule.name, owner);
            for_policy.former_id_mask = Some(std::mem::replace(&mut policy.id, id) ^ id);
        }
        if for_policy != PolicyOptions::default() {
            for_policy.configured_limits =
                policy.thresholds.iter().map(|tier| tier.limit).collect();
            policy.options = Some(Arc::new(for_policy));
        }
        Ok(())
    }
}

/// `None` if every request has the statement's own limit.
fn highest_request_limit(options: &RateOptions) -> Option<u64> {
    let of_overrides = options.limit_overrides.iter().map(|(_, limit)| *limit);
    of_overrides
        .chain(options.limit_header.as_ref().map(|header| header.max))
        .max()
}

#[inline(never)]
fn failure_test(path: &Path, given: &ResponseInspection) -> Result<Failure, Problem> {
    match given {
        ResponseInspection::StatusCode(given) => {
            for (path, code) in path.items("FailureCodes", &given.failure_codes) {
                within(&path, (*code).into(), 100, 599)?;
            }
            check_failures(
                &path.member("FailureCodes"),
                &given.failure_codes,
                &given.success_codes,
            )?;
            Ok(Failure::Status(given.failure_codes.clone()))
        }
        ResponseInspection::Header(given) => {
            check_failures(
                &path.member("FailureValues"),
                &given.failure_values,
                &given.success_values,
            )?;
            Ok(Failure::Header {
                name: header_name(&path.member("Name"), &given.name)?,
                values: given.failure_values.clone(),
            })
        }
        ResponseInspection::BodyContains(_) | ResponseInspection::Json(_) => {
            path.fail("ratewall does not read the bodies of responses; use StatusCode or Header")
        }
    }
}

fn check_failures<T: PartialEq + ToString>(
    path: &Path,
    failures: &[T],
    successes: &[T],
) -> Result<(), Problem> {
    path.ensure(
        !failures.is_empty(),
        "this is empty, so nothing would be counted; give at least one",
    )?;
    path.ensure(
        failures.len() <= MAX_FAILURES,
        format_args!("more than the limit of {MAX_FAILURES}"),
    )?;
    match failures
        .iter()
        .position(|failure| successes.contains(failure))
        .and_then(|index| Some((index, failures.get(index)?)))
    {
        Some((index, both)) => path.index(index).fail(format!(
            "{} is listed as a success too; remove it from one list",
            quoted(&both.to_string())
        )),
        None => Ok(()),
    }
}

fn ban_escalation(
    path: &Path,
    given: &model::BanEscalation,
    policy: &Policy,
) -> Result<Escalation, Problem> {
    let Some(first_ban) = policy
        .thresholds
        .iter()
        .filter_map(|tier| tier.ban_seconds)
        .min()
    else {
        return path
            .fail("the rule has no ban to make longer; give it or one of its tiers a BanSec");
    };
    let message = format_args!(
        "expected a number from 1 to {MAX_FACTOR}, not {}",
        given.factor
    );
    path.member("Factor")
        .ensure((1.0..=MAX_FACTOR).contains(&given.factor), message)?;
    let message = format_args!("this is shorter than the first ban, whose BanSec is {first_ban}");
    path.member("MaxSec")
        .ensure(given.max_sec >= first_ban, message)?;
    within(
        &path.member("MaxSec"),
        given.max_sec.into(),
        1,
        YEAR_SECONDS,
    )?;
    within(
        &path.member("ForgetSec"),
        given.forget_sec.into(),
        1,
        YEAR_SECONDS,
    )?;
    Ok(Escalation {
        factor_thousandths: (given.factor * 1000.0).round() as u64,
        max_seconds: given.max_sec,
        forget_seconds: given.forget_sec,
    })
}
