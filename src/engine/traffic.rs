//! The metrics that count requests: by rule, by action, by kind of bot and by token.
//!
//! Every name is fixed when the configuration loads, so no client can add one.

use crate::acl::{ActionKind, Verdict, WebAcl};
use crate::bot;
use crate::token::{Proof, Status};

const ACTIONS: [ActionKind; 4] = [
    ActionKind::Allow,
    ActionKind::Block,
    ActionKind::Challenge,
    ActionKind::Captcha,
];
const TOKEN_PREFIX: &str = "awswaf:managed:token:";
/// Counted beside the labels of Bot Control's common rules.
const VERIFICATION_LABELS: [&str; 9] = [
    "bot:verified",
    "bot:unverified",
    "bot:unchecked",
    "bot:user_triggered:verified",
    "bot:developer_platform:verified",
    "bot:web_bot_auth:verified",
    "bot:web_bot_auth:invalid",
    "bot:web_bot_auth:expired",
    "bot:web_bot_auth:unknown_bot",
];

pub(super) struct Traffic {
    /// Each counter's name, and its growth since the last tick. The web ACL's counters come first, in their order.
    counters: Vec<(String, u64)>,
    /// These give indexes into `counters`.
    actions: Vec<(ActionKind, usize)>,
    statuses: Vec<(Status, usize)>,
    bot_labels: Vec<(&'static str, usize)>,
    /// The counters of a request that the default action allows with no rule matching.
    of_unmatched: Vec<usize>,
    /// Such requests since the last tick.
    unmatched: u64,
}

impl Traffic {
    pub(super) fn new(acl: &WebAcl) -> Self {
        // What a web ACL in shadow would have done must not pass for what was done.
        let prefix = if acl.is_shadow {
            "ratewall.shadow."
        } else {
            "ratewall."
        };
        let mut counters = Vec::new();
        let mut add = |name: &[&str]| {
            counters.push(([prefix, &name.concat()].concat(), 0));
            counters.len() - 1
        };
        for name in &acl.counters {
            add(&[name.strip_prefix("ratewall.").unwrap_or(name)]);
        }
        let actions = ACTIONS.map(|action| (action, add(&["requests.", action.past_tense()])));
        let statuses = Status::ALL.into_iter().filter(|_| acl.tokens.is_some());
        let statuses = statuses.map(|status| {
            let word = exact_label(status).trim_start_matches("rejected:");
            (status, add(&["token.status.", word]))
        });
        let statuses = statuses.collect();
        let bot_labels = bot::rules::COMMON.iter().filter_map(|rule| rule.label);
        let bot_labels = bot_labels
            .chain(VERIFICATION_LABELS)
            .filter(|_| acl.has_bot_control());
        let bot_labels = bot_labels.map(|label| {
            let name = label.trim_start_matches("bot:").replace(':', ".");
            (label, add(&["bot.", &name]))
        });
        let of_default = acl.default.counters.iter().copied();
        Self {
            of_unmatched: of_default
                .chain(find(&actions, ActionKind::Allow))
                .collect(),
            unmatched: 0,
            actions: actions.into(),
            statuses,
            bot_labels: bot_labels.collect(),
            counters,
        }
    }

    pub(super) fn record(&mut self, verdict: &Verdict) {
        let labels = verdict
            .labels()
            .filter_map(|label| label.strip_prefix(bot::PREFIX));
        let of_bots = labels.filter_map(|label| find(&self.bot_labels, label));
        let of_token = token_status(verdict).and_then(|status| find(&self.statuses, status));
        let of_action = find(&self.actions, verdict.action());
        for index in verdict
            .counters()
            .chain(of_action)
            .chain(of_token)
            .chain(of_bots)
        {
            if let Some((_, count)) = self.counters.get_mut(index) {
                *count += 1;
            }
        }
    }

    /// Records a request that took the shortcut, and so has no verdict.
    pub(super) fn record_unmatched(&mut self) {
        self.unmatched += 1;
    }

    /// The name of each counter, and its growth since the last call.
    pub(super) fn take_counts(&mut self) -> impl Iterator<Item = (&str, u64)> {
        let unmatched = std::mem::take(&mut self.unmatched);
        for index in &self.of_unmatched {
            if let Some((_, count)) = self.counters.get_mut(*index) {
                *count += unmatched;
            }
        }
        let counters = self.counters.iter_mut();
        counters.map(|(name, count)| (name.as_str(), std::mem::take(count)))
    }
}

fn find<T: PartialEq>(indexes: &[(T, usize)], wanted: T) -> Option<usize> {
    let found = indexes.iter().find(|(each, _)| *each == wanted);
    found.map(|(_, index)| *index)
}

fn exact_label(status: Status) -> &'static str {
    let label = status.labels(Proof::Challenge).last();
    label
        .and_then(|label| label.strip_prefix(TOKEN_PREFIX))
        .unwrap_or_default()
}

/// As the last Challenge or Captcha action found it, or else as Bot Control labelled it.
fn token_status(verdict: &Verdict) -> Option<Status> {
    verdict.token.as_ref()?;
    let by_label = || {
        let mut labels = verdict
            .labels()
            .filter_map(|label| label.strip_prefix(TOKEN_PREFIX));
        labels.find_map(|label| {
            Status::ALL
                .into_iter()
                .find(|status| exact_label(*status) == label)
        })
    };
    verdict
        .matches
        .iter()
        .rev()
        .find_map(|matched| matched.token)
        .or_else(by_label)
}
