//! Counting one request: each count and its decision are one compare-and-swap.

use super::Store;
use super::fleet::{Change, Fleet, Update};
use super::hot::Allowance;
use super::ledger::{Ledger, LedgerEntry};
use super::policy::{Event, Policy, Standing};
use super::record::Name;
use super::shared::{MAX_ATTEMPTS, Shared, Unavailable};
use super::table::{Location, OpenShard, Place};
use crate::Micros;

/// Mixed into a policy's id, so that CORS preflights have instances of their own.
const PREFLIGHT_SALT: u64 = u64::from_le_bytes(*b"OPTIONS\0");

/// A count that stands once its shard is written.
struct Draft {
    policy_id: u64,
    location: Location,
    /// What the ledger knows it by.
    entry: u64,
    standing: Standing,
    allowance: Option<Allowance>,
    moved_from: Option<Place>,
    /// What the fleet is to be told.
    updates: Vec<Update>,
    is_change: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Reach {
    Proxy,
    Fleet,
}

/// One request's access to the store.
pub struct Counting<'a> {
    store: &'a mut Store,
    ledger: &'a mut Ledger,
    pub now: Micros,
    open: Option<OpenShard>,
    drafts: Vec<Draft>,
    /// Whether counts wait for others in the same shard, to share one write.
    is_batched: bool,
    /// A batch lost to another worker, so answers have been given that do not hold.
    is_void: bool,
}

impl Store {
    /// Runs `decide`, and makes its counts stand. If another worker wrote in between, it runs once
    /// more, so it must have no other effect.
    pub fn count<T>(
        &mut self,
        now: Micros,
        ledger: &mut Ledger,
        mut decide: impl FnMut(&mut Counting) -> T,
    ) -> T {
        let mut counting = Counting {
            store: self,
            ledger,
            now,
            open: None,
            drafts: Vec::new(),
            is_batched: true,
            is_void: false,
        };
        let decision = decide(&mut counting);
        if !counting.is_void && counting.commit() == Ok(true) {
            return decision;
        }
        (counting.is_batched, counting.is_void) = (false, false);
        decide(&mut counting)
    }
}

impl Counting<'_> {
    pub(crate) fn shared(&self) -> &dyn Shared {
        self.store.shared()
    }

    /// Counts an event in the instance with this key. `None` if the store cannot be reached, and
    /// then the request is let through.
    pub fn add(&mut self, policy: &Policy, key: &[u8], event: Event) -> Option<Standing> {
        self.add_within(Reach::Fleet, policy, key, event)
    }

    /// The same for a count that concerns this proxy alone, even in a fleet.
    pub fn add_here(&mut self, policy: &Policy, key: &[u8], event: Event) -> Option<Standing> {
        self.add_within(Reach::Proxy, policy, key, event)
    }

    fn add_within(
        &mut self,
        reach: Reach,
        policy: &Policy,
        key: &[u8],
        event: Event,
    ) -> Option<Standing> {
        if self.is_void {
            return None;
        }
        let preflight_policy = self.ledger.is_preflight.then(|| Policy {
            id: policy.id ^ PREFLIGHT_SALT,
            ..policy.clone()
        });
        let policy = preflight_policy.as_ref().unwrap_or(policy);
        if let Some(standing) = self.ledger.result_of_earlier_pass(policy.id) {
            return Some(standing);
        }
        let location = self.store.table.locate(policy.id, key).ok()?;
        let entry = self.entry(location, event).ok()?;
        let drafted = self.drafts.iter().map(|it| (it.entry, it.standing));
        let written = self
            .ledger
            .counted
            .iter()
            .map(|count| (count.id, count.standing));
        let mut counted = written.chain(drafted);
        if let Some((_, standing)) = counted.find(|(known, _)| *known == entry) {
            return Some(standing);
        }
        if let Event::Request = event
            && let Some(standing) = self.store.hot.count(location.fingerprint, self.now)
        {
            self.ledger.counted.push(LedgerEntry {
                policy_id: policy.id,
                id: entry,
                standing,
            });
            if let (Some(fleet), Reach::Fleet) = (&mut self.store.fleet, reach)
                && !standing.banned
            {
                fleet.note(policy, location, self.now, Change::Requests(1));
            }
            return Some(standing);
        }
        let mut standing = None;
        for _ in 0..MAX_ATTEMPTS {
            if !self.close_unless_for(location) {
                self.is_void = true;
                return None;
            }
            standing = Some(
                self.draft((reach, policy), (location, entry), key, event)
                    .ok()?,
            );
            if self.is_batched || self.commit().ok()? {
                return standing;
            }
        }
        // The count is lost, but the decision was sound when it was made.
        self.store.table.health.contention += 1;
        standing
    }

    /// A value that this request has each time it is evaluated, and no other request has.
    pub fn unique_value(&mut self) -> Option<Vec<u8>> {
        if self.ledger.unique_value.is_none() {
            let mut value = [0; 8];
            self.store.table.shared.fill_random(&mut value).ok()?;
            self.ledger.unique_value = Some(value);
        }
        self.ledger.unique_value.map(Vec::from)
    }

    /// Other values for the same instance are another count: a body can bring them late.
    fn entry(&mut self, location: Location, event: Event) -> Result<u64, Unavailable> {
        let salt = match event {
            Event::Request => 0,
            Event::Look => 1,
            Event::Values(values) => self.store.table.hash(&values.concat())?.0,
        };
        Ok(location.fingerprint ^ salt)
    }

    /// False if the batch that had to be closed did not stand.
    fn close_unless_for(&mut self, location: Location) -> bool {
        let is_drafted = self.drafts.iter().any(|it| it.location == location);
        let fits = |open: &OpenShard| open.holds(location.home) && !is_drafted;
        self.open.as_ref().is_none_or(fits) || self.commit() == Ok(true)
    }

    fn draft(
        &mut self,
        (reach, policy): (Reach, &Policy),
        (location, entry): (Location, u64),
        key: &[u8],
        event: Event,
    ) -> Result<Standing, Unavailable> {
        let (
            Store {
                table, hot, fleet, ..
            },
            now,
        ) = (&mut *self.store, self.now);
        let mut fleet = fleet.as_mut().filter(|_| reach == Reach::Fleet);
        let mut updates = Vec::new();
        let mut share = |at, change| {
            let update = |fleet: &mut &mut Fleet| fleet.update(policy, location, at, change);
            updates.extend(fleet.as_mut().and_then(update));
        };
        let (window, fingerprint) = (policy.window, location.fingerprint);
        let open = match &mut self.open {
            Some(open) => open,
            closed => closed.insert(table.open(table.size, location.home, now)?),
        };
        let (moved_from, mut record) = match table.read(&open.shard, fingerprint) {
            Some(record) => (None, record),
            None => match table.read_elsewhere((policy.id, key), now)? {
                Some((place, record)) => (Some(place), record),
                None => Default::default(),
            },
        };
        let ban_when_read = record.ban;
        record.advance(window, now);
        let unreported = hot.unreported(fingerprint);
        if let Some(delta) = unreported {
            delta.fold_into(&mut record);
        }

        let is_counted = record.ban.is_none() && !matches!(event, Event::Look);
        match event {
            Event::Request if is_counted => {
                record.tally.add_requests(window, record.tally.stamp, 1);
                share(now, Change::Requests(1));
            }
            Event::Values(values) if is_counted => {
                for value in values {
                    let (hash, _) = table.hash(value)?;
                    record.tally.add_value(hash, &policy.thresholds);
                    share(now, Change::Value(hash));
                }
            }
            _ => {}
        }
        let mut standing = record.standing(policy);
        if is_counted && record.ban_if_due(policy, standing, now) {
            standing = record.standing(policy);
        }
        if let Some(ban) = record.ban.filter(|_| is_counted || moved_from.is_some()) {
            share(ban.since, Change::ban(ban));
        }
        let is_newly_named =
            standing.passed.is_some() && (record.name.is_none() || moved_from.is_some());
        if is_newly_named {
            share(now, Change::Name(key.into()));
        }
        let allowance = (matches!(event, Event::Request) && hot.has_room())
            .then(|| {
                Allowance::grant(
                    &mut record,
                    &mut standing,
                    policy,
                    (table.size, location),
                    now,
                )
            })
            .flatten();

        let has_late_counts = unreported.is_some() && record.ban.is_none();
        let is_change = is_counted
            || has_late_counts
            || is_newly_named
            || moved_from.is_some()
            || record.ban != ban_when_read;
        if is_change {
            record.name = standing.passed.map(|_| Name::new(policy, key.into()));
            let rank = record.rank(window, policy.lowest());
            open.shard.put(fingerprint, rank, &record.encode());
        }
        self.drafts.push(Draft {
            policy_id: policy.id,
            location,
            entry,
            standing,
            allowance,
            moved_from,
            updates,
            is_change,
        });
        Ok(standing)
    }

    /// Writes the open shard. False if another worker wrote first, and then the drafts are dropped.
    fn commit(&mut self) -> Result<bool, Unavailable> {
        let Some(open) = self.open.take() else {
            return Ok(true);
        };
        let drafts = std::mem::take(&mut self.drafts);
        let Store {
            table, hot, fleet, ..
        } = &mut *self.store;
        let is_ours = |found| drafts.iter().any(|it| it.location.fingerprint == found);
        let is_change = open.is_tidied || drafts.iter().any(|it| it.is_change);
        if is_change && !table.commit(open, is_ours)? {
            return Ok(false);
        }
        for draft in drafts {
            self.ledger.counted.push(LedgerEntry {
                policy_id: draft.policy_id,
                id: draft.entry,
                standing: draft.standing,
            });
            hot.renew(draft.location.fingerprint, draft.allowance);
            if let Some(fleet) = fleet {
                fleet.extend(draft.updates);
            }
            if let Some((size, Location { home, fingerprint })) = draft.moved_from {
                // A copy that stays behind expires there.
                let _ = table.edit(size, home, self.now, |shard| shard.remove(fingerprint));
            }
        }
        Ok(true)
    }
}
