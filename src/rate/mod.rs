//! Rate-based statements: which instances a request belongs to, and whether they are over a limit.

pub(crate) mod failure;
pub mod key;
mod naming;
pub(crate) mod options;
pub(crate) mod part;
mod quota;
mod segment;
mod sparing;
mod waiting;

use crate::Micros;
use crate::request::NeedsBody;
use crate::statement::{Statement, Subject};
use crate::store::{Charge, Counting, Event, Policy, Standing, TierEffects};
pub use failure::LOGGED_RESPONSE;
use key::InstanceKey;
pub use options::Ending;
use options::{RateOptions, RequestTerms};
use part::{KeyPart, KeyReader};
pub(crate) use quota::{Quota, QuotaUse};

/// A compiled `RateBasedStatement`.
pub(crate) struct RateStatement {
    /// The scope-down statement.
    pub scope: Option<Statement>,
    /// What the key is made of. It is empty for `CONSTANT`.
    pub parts: Vec<KeyPart>,
    /// The `DistinctKey`, whose values are counted in place of requests.
    pub distinct: Option<KeyPart>,
    pub reader: KeyReader,
    pub policy: Policy,
    /// Set if `RateLimit` headers tell clients of its limit.
    pub quota: Option<Quota>,
    /// A statement that has these is counted by [`RateStatement::count_on_terms`].
    pub options: Option<Box<RateOptions>>,
    /// `BanScope: WEB_ACL`. Each of its bans that blocks is an address ban too.
    pub bans_address: bool,
}

/// The result of [`RateStatement::count`].
pub(crate) enum Counted {
    OutOfScope,
    /// The request lacks a part of the key.
    MissingKey,
    /// The store could not be reached.
    Unknown,
    In(Instance),
}

/// An instance that a request was counted in.
#[derive(Clone, Debug)]
pub struct Instance {
    /// The request's values for the rule's keys.
    pub key: InstanceKey,
    /// The instance's count, with this request.
    pub standing: Standing,
}

impl RateStatement {
    /// Counts the request, if it is in scope and has a key.
    pub(crate) fn count(
        &self,
        subject: Subject,
        counting: &mut Counting,
    ) -> Result<Counted, NeedsBody> {
        if !self.is_in_scope(subject)? {
            return Ok(Counted::OutOfScope);
        }
        // A shortcut for the commonest rule, which needs no lists of keys and values.
        if let ([KeyPart::Address], None) = (self.parts.as_slice(), &self.distinct) {
            let Some(client) = subject.request().client() else {
                return Ok(Counted::MissingKey);
            };
            let key = InstanceKey::address(client, self.reader.ipv6_prefix_length);
            let standing = counting.add(&self.policy, key.as_bytes(), Event::Request);
            return Ok(standing.map_or(Counted::Unknown, |standing| {
                Counted::In(Instance { key, standing })
            }));
        }
        self.count_on_terms(subject, counting, None, TierEffects::default())
    }

    pub(crate) fn is_in_scope(&self, subject: Subject) -> Result<bool, NeedsBody> {
        self.scope
            .as_ref()
            .map_or(Ok(true), |scope| scope.matches(subject))
    }

    /// Counts a request that is in scope.
    ///
    /// A request with several values for a part counts in the instance of each. The result is the
    /// instance that has passed the highest tier.
    #[inline(never)]
    pub(crate) fn count_on_terms(
        &self,
        subject: Subject,
        counting: &mut Counting,
        terms: Option<&RequestTerms>,
        effects: TierEffects,
    ) -> Result<Counted, NeedsBody> {
        let policy = terms.map_or(&self.policy, |terms| &terms.policy);
        let keys = self.reader.keys(&self.parts, subject)?;
        if keys.is_empty() {
            return Ok(Counted::MissingKey);
        }
        let (mut values, has_more) = match &self.distinct {
            Some(part) => self.reader.distinct_values(part, subject)?,
            None => (Vec::new(), false),
        };
        // A value that cannot be read counts as a new one each time. Otherwise a client could try
        // any number of values by padding the body.
        if has_more {
            values.extend(counting.unique_value());
        }
        let event = self.event(&values, terms, effects);
        let instances = keys.into_iter().filter_map(|key| {
            let standing = counting.add(policy, key.as_bytes(), event)?;
            Some(Instance { key, standing })
        });
        let worst =
            instances.max_by_key(|instance| (instance.standing.passed, instance.standing.clear_at));
        Ok(match worst {
            None => Counted::Unknown,
            // Leaving out the value that is counted is no way out of a ban.
            Some(instance) if matches!(event, Event::Look) && !instance.standing.banned => {
                Counted::MissingKey
            }
            Some(instance) => Counted::In(instance),
        })
    }

    /// What a request with these values for the `DistinctKey` adds to an instance.
    fn event<'a>(
        &self,
        values: &'a [Vec<u8>],
        terms: Option<&RequestTerms>,
        effects: TierEffects,
    ) -> Event<'a> {
        let values = self.distinct.as_ref().map(|_| values);
        match (values, self.options.as_ref().zip(terms)) {
            (Some([]), _) => Event::Look,
            (_, Some((options, terms))) => Event::Charge(Charge {
                cost: terms.cost,
                values,
                timing: options.timing,
                tiers: effects,
            }),
            (Some(values), None) => Event::Values(values),
            (None, None) => Event::Request,
        }
    }

    /// False if a request can have several values for a part of the key, as for a repeated header.
    pub(crate) fn has_one_instance_for_a_request(&self) -> bool {
        let can_repeat = |part: &KeyPart| matches!(part, KeyPart::Text(..) | KeyPart::Session(_));
        !self.parts.iter().any(can_repeat)
    }

    /// The time from which this request, sent again, would pass none of the tiers that are true in
    /// `tiers`. It counts nothing, and leaves out the instance with the key `except`. With `is_page`,
    /// an instance that would pass one now must also have room for the rest of the page.
    ///
    /// It is 0 if the request would pass none of them now, or if its key is in a body that has not
    /// arrived. A scope or a distinct value that needs that body is taken at its worst.
    pub(crate) fn retry_time(
        &self,
        subject: Subject,
        counting: &mut Counting,
        tiers: &[bool],
        except: Option<&InstanceKey>,
        is_page: bool,
    ) -> Micros {
        let may_match = |scope: &Statement| scope.matches(subject).unwrap_or(true);
        if !self.scope.as_ref().is_none_or(may_match) {
            return 0;
        }
        let mut values = Vec::new();
        if let Some(part) = &self.distinct {
            let read = self.reader.distinct_values(part, subject);
            let has_more;
            (values, has_more) = read.unwrap_or((Vec::new(), true));
            // No value that was counted is empty, so this one is new.
            values.extend(has_more.then(Vec::new));
        }
        let is_picked = |tier: usize| tiers.get(tier) == Some(&true);
        let terms = self
            .options
            .as_ref()
            .and_then(|options| options.terms(&self.policy, subject).ok());
        let policy = terms.as_ref().map_or(&self.policy, |terms| &terms.policy);
        let event = self.event(&values, terms.as_ref(), TierEffects::default());
        let keys = self.reader.keys(&self.parts, subject).unwrap_or_default();
        let others = keys.iter().filter(|key| Some(*key) != except);
        let page = is_page.then(|| waiting::whole_page(policy, tiers, terms.as_ref()));
        let time = |key: &InstanceKey| {
            let mut time_for = |event| {
                let time = counting.retry_time(policy, key.as_bytes(), event, is_picked);
                time.unwrap_or(0)
            };
            let time = time_for(event);
            time.max(page.filter(|_| time > 0).map_or(0, time_for))
        };
        others.map(time).max().unwrap_or(0)
    }
}
