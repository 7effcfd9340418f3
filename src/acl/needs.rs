//! Which of the module's optional parts a web ACL needs.

use super::action::Action;
use super::{Rule, RuleKind, WebAcl};
use crate::features::Features;
use crate::rate::RateStatement;
use crate::rate::part::{KeyPart, Text};
use crate::statement::field::Field;
use crate::store::Timing;

impl WebAcl {
    /// What a module must have to run these rules, in any proxy.
    pub fn features(&self) -> Features {
        let reads_body = |field: &Field| {
            matches!(
                field,
                Field::Body(_) | Field::BodyArguments(_) | Field::Json(_) | Field::FormArgument(_)
            )
        };
        let own = self.noted_features
            | Features::ADMIN.when(self.has_supervisor())
            | Features::REQUEST_BODIES.when(self.inspections.fields().any(reads_body));
        let all = self.rules.iter().fold(own, |all, rule| all | of_rule(rule));
        // An origin can answer while its request still waits for the body.
        all | Features::RESPONSES.when(all.contains(Features::REQUEST_BODIES))
    }

    /// Whether it was loaded with [`crate::saved_state::KEY_VARIABLE`].
    pub fn has_supervisor(&self) -> bool {
        self.access.supervisor_key.is_some()
    }

    /// Whether any reply of the filter has a body, which a proxy's error format could change.
    /// The default block page is left out: keeping it intact would cost every request two more callbacks.
    pub fn replies_with_bodies(&self) -> bool {
        let outcomes = self.rules.iter().flat_map(Rule::outcomes);
        self.noted_features.contains(Features::TOKENS)
            || self.block_page.as_ref().is_some_and(|page| page.is_configured)
            || self.access.has_admin_routes
            || outcomes.chain([&self.default]).any(
                |outcome| matches!(&outcome.action, Action::Block(response) if response.body.is_some()),
            )
    }
}

fn of_rule(rule: &Rule) -> Features {
    match &rule.kind {
        RuleKind::Rate(statement, _) => of_rate_statement(statement),
        RuleKind::Group(group) => {
            let rules = group.rules.iter();
            rules.fold(Features::NONE, |all, rule| all | of_rule(rule))
        }
        RuleKind::Match(..) | RuleKind::Bot(_) => Features::NONE,
    }
}

fn of_rate_statement(statement: &RateStatement) -> Features {
    let parts = statement.parts.iter().chain(&statement.distinct);
    let reads_body = parts
        .flat_map(KeyPart::alternatives)
        .any(|part| matches!(part, KeyPart::Text(Text::Argument(..), _)));
    let options = statement.options.as_ref();
    let counts_responses = options.is_some_and(|options| {
        matches!(
            options.timing,
            Timing::OnResponse { .. } | Timing::WhileUnderWay
        )
    });
    let quota = statement.quota.as_ref();
    let adds_headers = quota.is_some_and(|quota| !quota.only_on_refusals);
    Features::REQUEST_BODIES.when(reads_body)
        | Features::RESPONSE_BODIES.when(options.is_some_and(|it| it.reads_response_body()))
        | Features::RESPONSES.when(counts_responses || adds_headers)
}
