//! A web ACL, ready to run: its rules in priority order, and its settings.

pub(crate) mod action;
pub(crate) mod address_bans;
mod allowance;
pub(crate) mod anti_ddos;
mod blind_rules;
pub(crate) mod bot;
pub(crate) mod cors;
mod evaluate;
mod needs;
mod quota;
mod rate_options;
mod retry_after;
mod rule;
mod settling;
pub(crate) mod shortcut;
pub(crate) mod template;
mod tick;
mod verdict;

use std::cell::Cell;
use std::rc::Rc;

use crate::Micros;
use crate::bot::targeted::Targeted;
use crate::features::{Features, with_tokens};
use crate::fleet::Membership;
pub use crate::logging::Logging;
use crate::page::BlockPage;
pub use crate::reply::Reply;
use crate::request::bearer::AdminKey;
use crate::request::{Request, Sources};
use crate::statement::inspection::Inspections;
use crate::statement::prefilter::Prefilter;
pub use crate::token::HeaderChange;
use crate::token::{Tokens, header_changes};
pub use action::ActionKind;
pub use address_bans::ADDRESS_BAN;
pub use evaluate::OnBody;
pub(crate) use rule::{Group, RuleKind};
pub use rule::{Outcome, Rule};
pub(crate) use settling::Traffic;
pub use verdict::{Decision, Match, Verdict};

/// Added to the names of whatever a web ACL in shadow stores, so that no live filter reads it.
pub(crate) const SHADOW_MARK: &str = "\0shadow";

/// A compiled configuration. [`crate::config::load`] makes one.
pub struct WebAcl {
    /// Its `Name`, or `default`.
    pub name: String,
    pub(crate) rules: Vec<Rule>,
    /// One for each rule. They have a list of their own, so that skipping many rules touches little memory.
    pub(crate) prefilters: Vec<Option<Prefilter>>,
    pub(crate) default: Outcome,
    pub(crate) address_bans: address_bans::AddressBanRule,
    pub(crate) inspections: Inspections,
    /// Present if any rule reads tokens.
    pub(crate) tokens: Option<Tokens>,
    /// Whether there are tokens, and neither `Settings.Token` nor a fleet key gives their secret.
    /// Each proxy then draws its own, and refuses the tokens of the others.
    pub draws_token_secret: bool,
    pub(crate) cors: Option<cors::Cors>,
    /// `Settings.BasePath`, without a final slash.
    pub(crate) base_path: String,
    /// `None` if `Settings.BlockPage` is `false`.
    pub(crate) block_page: Option<BlockPage>,
    /// The detectors of each use of Bot Control's targeted level, which learn from ticks.
    pub(crate) targeted: Vec<Rc<Targeted>>,
    /// The detector of each use of the anti-DDoS group.
    pub(crate) ddos_detectors: Vec<Rc<crate::anti_ddos::Detector>>,
    /// Where facts about a client come from. [`crate::request::Request::new`] needs it.
    pub sources: Rc<Sources>,
    /// `Settings.MaxInstances`.
    pub max_instances: u64,
    /// `Settings.Fleet`.
    pub fleet: Option<Membership>,
    /// How much of a body rules inspect.
    pub body_limit: usize,
    /// How long a request is held back for that much to arrive.
    pub body_wait: Micros,
    /// Every header that some action inserts. The origin must not get one of these from the client.
    pub inserted_headers: Vec<String>,
    /// The names of the rules' metrics. [`Outcome::counters`] are indexes into this.
    pub counters: Vec<String>,
    /// `Settings.Logging`.
    pub logging: Logging,
    pub(crate) access: Access,
    /// The features that compiling found a need for. [`WebAcl::features`] adds the rest.
    pub(crate) noted_features: Features,
    /// Verdicts are recorded as usual, and no request is refused.
    pub is_shadow: bool,
    /// Whether verdicts fill in [`Verdict::instances`]. The filter has no use for it.
    pub lists_instances: bool,
    /// How many responses have had a cost that is no number, since the metrics last took this.
    pub(crate) unreadable_costs: Cell<u64>,
    /// Likewise, the successful responses whose body had no cost.
    pub(crate) missing_usage: Cell<u64>,
    /// Likewise, the address bans that rules did not make because the list was full.
    pub(crate) unmade_address_bans: Cell<u64>,
}

/// Who may call the filter's private routes.
pub(crate) struct Access {
    /// Whether `Settings.Admin` is present, in a proxy or not.
    pub has_admin_routes: bool,
    /// Present in a proxy that has `Settings.Admin` or a supervisor. It is `Some(None)` if the
    /// proxy's environment lacks the key.
    pub admin_key: Option<Option<AdminKey>>,
    /// Present in a proxy whose state `ratewall run` saves.
    pub supervisor_key: Option<AdminKey>,
}

impl WebAcl {
    /// The changes that make a request which the challenge page has sent again look like the first.
    /// Make them before the request is forwarded.
    pub(crate) fn corrections_after_challenge(&self, request: &Request) -> Vec<HeaderChange> {
        let changes = |_| with_tokens(|| header_changes(request));
        self.tokens.as_ref().and_then(changes).unwrap_or_default()
    }

    /// The name to give [`crate::store::Store::for_web_acl`]. In shadow it differs from the live one.
    pub fn table_name(&self) -> String {
        [&*self.name, if self.is_shadow { SHADOW_MARK } else { "" }].concat()
    }

    /// Whether any rule makes address bans.
    pub(crate) fn bans_addresses(&self) -> bool {
        self.rate_statements()
            .any(|statement| statement.bans_address)
    }

    /// Whether any rule runs Bot Control.
    pub fn has_bot_control(&self) -> bool {
        let is_bot_control = |rule: &Rule| matches!(&rule.kind, RuleKind::Group(group) if group.bot_control.is_some());
        self.rules.iter().any(is_bot_control)
    }
}
