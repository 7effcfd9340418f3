//! How many addresses each cohort usually has.

use serde::{Deserialize, Serialize};

use super::cohort::{CohortKey, Grouping, Table};

/// Beyond this, the smallest cohorts are dropped, and count as never seen.
const MAX_COHORTS: usize = 8192;
/// The baseline is the mean of all updates until it has a day of them, and then a moving average.
const DAY: u32 = 288;
/// A cohort with this many times its usual addresses is in a surge.
pub(crate) const SURGE: f32 = 4.0;
/// The weight of a surge in the moving average, even while the baseline is young.
const SURGE_WEIGHT: f32 = 1.0 / (3 * DAY) as f32;
/// Nothing at all is learnt in the first six hours of an attack.
const FROZEN_UPDATES: u32 = DAY / 4;
/// With fewer addresses, it is only chance that a cohort is larger than usual.
const MIN_SURGE: f32 = 10.0;

/// Up to this many times a cohort's usual scripted addresses, and this many more, are learnt at the
/// usual pace. The rest may be the start of a botnet, and are learnt like a surge.
const PLAUSIBLE_GROWTH: f32 = 1.25;
const PLAUSIBLE_EXTRA: f32 = 1.0;
/// A cohort's growth is learnt like a surge too, beyond this many addresses for each that browses.
const ADDRESSES_PER_BROWSER: f32 = 2.0;

/// A cohort's mean size over a window, scaled up from the sample to the whole site.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Usual {
    /// All its addresses.
    pub addresses: f32,
    /// Those that behave like scripts.
    pub scripted: f32,
}

impl Usual {
    /// The part of a cohort's present size that people or chance can account for. A young baseline
    /// learns quickly, and would otherwise keep pace with a botnet that starts slowly.
    fn plausible_part(self, present: Usual, browsing: f32, scale: f32) -> Usual {
        let grown = |usual: f32| usual * PLAUSIBLE_GROWTH + PLAUSIBLE_EXTRA * scale;
        let scripted = present.scripted.min(grown(self.scripted));
        let most = grown(self.addresses).max(browsing * ADDRESSES_PER_BROWSER);
        let addresses = (present.addresses - (present.scripted - scripted)).min(most);
        Usual {
            addresses,
            scripted,
        }
    }
}

/// The state of the site at an update.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Phase {
    /// Everything is taken to be usual.
    WarmUp,
    Normal,
    UnderAttack,
}

/// The usual size of each cohort.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Baseline {
    /// In ascending order of key.
    cohorts: Vec<(CohortKey, Usual)>,
    updates: u32,
    /// How many updates in a row have come during an attack or a surge of the whole site.
    suspect_updates: u32,
}

impl Baseline {
    /// Zero for a cohort that was never seen.
    pub(crate) fn usual(&self, key: CohortKey) -> Usual {
        let found = self.cohorts.binary_search_by_key(&key, |(key, _)| *key);
        let found = found.ok().and_then(|at| self.cohorts.get(at));
        found.map(|(_, usual)| *usual).unwrap_or_default()
    }

    /// Whether the last update came during an attack.
    pub(crate) fn is_under_attack(&self) -> bool {
        self.suspect_updates > 0
    }

    /// Moves each cohort's usual size towards its present size.
    pub(crate) fn learn(&mut self, table: &Table, phase: Phase) {
        let is_surge = |key, addresses: f32| {
            phase != Phase::WarmUp
                && addresses >= MIN_SURGE
                && addresses * table.scale >= self.usual(key).addresses * SURGE
        };
        // A botnet that spreads over many small cohorts surges in none of them.
        let is_suspect = phase == Phase::UnderAttack
            || table
                .site()
                .is_some_and(|site| is_surge(site, table.visitors as f32));
        let (updates, suspect_updates) = if is_suspect {
            (self.updates, self.suspect_updates.saturating_add(1))
        } else {
            (self.updates.saturating_add(1), 0)
        };
        if (1..=FROZEN_UPDATES).contains(&suspect_updates) {
            self.suspect_updates = suspect_updates;
            return;
        }
        let weight = if is_suspect {
            SURGE_WEIGHT
        } else {
            1.0 / updates.min(DAY) as f32
        };
        let mut next = Vec::new();
        for cohort in Grouping::all().flat_map(|grouping| table.cohorts(grouping, 1)) {
            let (usual, size) = (self.usual(cohort.key), cohort.size);
            let weight = if is_surge(cohort.key, size.addresses) {
                SURGE_WEIGHT
            } else {
                weight
            };
            let present = Usual {
                addresses: size.addresses * table.scale,
                scripted: size.scripted * table.scale,
            };
            let plausible = if phase == Phase::WarmUp {
                present
            } else {
                usual.plausible_part(present, size.browsing * table.scale, table.scale)
            };
            let towards = |old: f32, plausible: f32, present: f32| {
                old + (plausible - old) * weight + (present - plausible) * SURGE_WEIGHT
            };
            let learnt = Usual {
                addresses: towards(usual.addresses, plausible.addresses, present.addresses),
                scripted: towards(usual.scripted, plausible.scripted, present.scripted),
            };
            next.push((cohort.key, learnt));
        }
        next.extend(self.cohorts.iter().map(|&(key, usual)| {
            let faded = Usual {
                addresses: usual.addresses * (1.0 - weight),
                scripted: usual.scripted * (1.0 - weight),
            };
            (key, faded)
        }));
        // The sort is stable, so the faded entry stays only for a cohort that is absent now.
        next.sort_by_key(|(key, _)| *key);
        next.dedup_by_key(|(key, _)| *key);
        if next.len() > MAX_COHORTS {
            next.select_nth_unstable_by(MAX_COHORTS, |(a_key, a), (b_key, b)| {
                b.addresses.total_cmp(&a.addresses).then(a_key.cmp(b_key))
            });
            next.truncate(MAX_COHORTS);
            next.sort_by_key(|(key, _)| *key);
        }
        *self = Self {
            cohorts: next,
            updates,
            suspect_updates,
        };
    }
}
