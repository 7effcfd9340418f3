//! Address bans as the rules meet them: before all but a few, and made by those with `BanScope: WEB_ACL`.

use super::{ActionKind, Rule, RuleKind, Verdict, WebAcl};
use crate::Micros;
use crate::rate::key::Value;
use crate::request::Request;
use crate::statement::Subject;
use crate::statement::inspection::Inspector;
use crate::statement::label::Labels;
use crate::store::Store;
use crate::store::address_bans::{Added, AddressBan};

/// The rule's name in logs, for a request that an address ban has refused.
pub const ADDRESS_BAN: &str = "address-ban";

/// How a web ACL applies address bans.
pub(crate) struct AddressBanRule {
    /// It is in no list of rules, and its statement never runs.
    pub rule: Rule,
    /// The positions of the rules whose matches no address ban refuses.
    pub exceptions: Vec<usize>,
}

impl WebAcl {
    /// The ban that refuses this request.
    pub(crate) fn address_ban_on(
        &self,
        request: &Request,
        store: &mut Store,
        now: Micros,
    ) -> Option<AddressBan> {
        if store.address_bans.is_empty() {
            return None;
        }
        let ban = store.address_bans.find(request.client()?, now)?;
        (!self.is_exempt_from_address_bans(request)).then_some(ban)
    }

    #[inline(never)]
    fn is_exempt_from_address_bans(&self, request: &Request) -> bool {
        let subject = Subject {
            inspector: &Inspector::new(&self.inspections, request),
            labels: &Labels::default(),
        };
        let mut rules = self
            .address_bans
            .exceptions
            .iter()
            .filter_map(|index| self.rules.get(*index));
        rules.any(|rule| matches!(&rule.kind, RuleKind::Match(statement, _) if statement.matches(subject) == Ok(true)))
    }

    /// Makes an address ban of the ban that has refused a request, if its rule says so.
    #[inline(never)]
    pub(super) fn widen_ban(&self, verdict: &Verdict, store: &mut Store) -> Option<()> {
        let ending = verdict
            .terminating()
            .filter(|it| it.action == ActionKind::Block && !self.is_shadow)?;
        let instance = ending.instance.as_ref().filter(|it| it.standing.banned)?;
        let (RuleKind::Rate(statement, _), Value::Address(network)) =
            (&ending.rule.kind, instance.key.values().next()?)
        else {
            return None;
        };
        if !statement.bans_address {
            return None;
        }
        let reason = format!("rule {}", ending.rule.name);
        let bans = [AddressBan::new(
            network,
            verdict.time,
            instance.standing.clear_at,
            &reason,
            false,
        )];
        match store.address_bans.add(&bans).ok()?.first()? {
            Added::Yes => store.announce_address_bans(&bans),
            Added::NoRoom => self.unmade_address_bans.update(|count| count + 1),
            Added::NoChange => {}
        }
        Some(())
    }
}
