//! A rate rule's members for failures, costs, limits of single requests, and growing bans.

use std::sync::Arc;

use super::responses::sign_of_failure;
use super::rule::{YEAR_SECONDS, limit};
use super::settings::within;
use super::{Compiler, Owner, header_name};
use crate::acl::{ActionKind, Outcome};
use crate::config::model::{self, BanScope, RateBasedStatement, WindowType};
use crate::config::problem::{Path, Problem};
use crate::rate::RateStatement;
use crate::rate::failure::Failure;
use crate::rate::options::{Cost, LimitHeader, MAX_LIMIT, RateOptions};
use crate::rate::part::{KeyPart, Text};
use crate::statement::Statement;
use crate::statement::field::Field;
use crate::store::{Escalation, Policy, PolicyOptions, Timing};

const MAX_OVERRIDES: usize = 1000;
const MAX_FACTOR: f64 = 1000.0;

impl Compiler<'_> {
    /// `None` if the statement counts as AWS's do.
    pub(super) fn rate_options(
        &mut self,
        (path, name): (&Path, &str),
        given: &RateBasedStatement,
        parts: &[KeyPart],
        owner: &Owner,
    ) -> Result<Option<Box<RateOptions>>, Problem> {
        let failure = given.response_inspection.as_ref();
        let failure = failure
            .map(|given| {
                sign_of_failure(&self.only_member(&path.member("ResponseInspection")), given)
            })
            .transpose()?
            .map(|sign| Failure::new(sign, self.policy_id(path, name, owner)));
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

        let timing = if given.window_type == Some(WindowType::Concurrent) {
            for (member, is_given) in [
                ("ResponseInspection", failure.is_some()),
                ("Cost", cost.is_some()),
                ("DistinctKey", given.distinct_key.is_some()),
                ("CountRefused", given.count_refused == Some(true)),
            ] {
                path.member(member).ensure(
                    !is_given,
                    "a CONCURRENT rule counts only the requests under way; remove this",
                )?;
            }
            Timing::WhileUnderWay
        } else if failure.is_some() || cost.as_ref().is_some_and(Cost::is_in_response) {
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
        // That path takes no loans, so a quota is exact however high it is.
        let is_used = timing != Timing::AtOnce
            || given.period.is_some()
            || options.cost.is_some()
            || highest_request_limit(&options).is_some();
        Ok(is_used.then(|| Box::new(options)))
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

    pub(super) fn warn_of_client_header(&mut self, path: &Path, name: &str, what: &str) {
        self.warn(path, format!(
            "a client can write the header {name} and so choose its own {what}, unless a proxy or filter in front replaces that header on every request"
        ));
    }

    /// Completes a rate rule whose tiers have been compiled. `path` is the rule's.
    pub(super) fn finish_rate_options(
        &mut self,
        path: &Path,
        (rule, given): (&model::Rule, &RateBasedStatement),
        owner: &Owner,
        statement: &mut RateStatement,
        tiers: &[Outcome],
    ) -> Result<(), Problem> {
        let at_statement = path.member("Statement").member("RateBasedStatement");
        let ids = self.lasting_ids((&at_statement, &rule.name), given, statement, owner)?;
        let is_concurrent = given.window_type == Some(WindowType::Concurrent);
        let bans = statement
            .policy
            .thresholds
            .iter()
            .any(|tier| tier.ban_seconds.is_some());
        let message = "a ban starts the count from zero, which suits neither a quota nor requests under way; ban in a rule of its own";
        path.ensure(!bans || !is_concurrent && given.period.is_none(), message)?;
        if rule.ban_scope == Some(BanScope::WebAcl) {
            let at_scope = path.member("BanScope");
            at_scope.ensure(
                matches!(statement.parts[..], [KeyPart::Address]),
                "only a rule that counts by the client's address alone can ban that address",
            )?;
            let mut levels = statement.policy.thresholds.iter().zip(tiers);
            let bans_and_blocks = levels.any(|(tier, it)| {
                tier.ban_seconds.is_some()
                    && (it.overridden == Some(ActionKind::Block)
                        || it.action.kind() == ActionKind::Block)
            });
            at_scope.ensure(
                bans,
                "the rule has no ban; give it or one of its tiers a BanSec",
            )?;
            if !bans_and_blocks {
                self.warn(
                    &at_scope,
                    "none of the rule's bans blocks, so it bans no address",
                );
            }
            statement.bans_address = true;
        }
        let policy = &mut statement.policy;
        let escalation = rule.ban_escalation.as_ref();
        let mut for_policy = PolicyOptions {
            escalation: escalation
                .map(|given| ban_escalation(&path.member("BanEscalation"), given, policy))
                .transpose()?,
            is_concurrent,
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
        if let Some((id, former)) = ids.split_first() {
            policy.id = *id;
            for_policy.outlives_edits = true;
            for_policy.former_id_masks = former.iter().map(|it| it ^ id).collect();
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
