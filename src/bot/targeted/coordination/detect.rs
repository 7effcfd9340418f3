//! Finds the cohorts that are botnets.
//!
//! A surge alone proves nothing, since a flash crowd is one too. It takes a surge whose addresses
//! are mostly scripted, or nearly all run the same software.

use std::collections::{BTreeMap, BTreeSet};

use super::baseline::{Baseline, SURGE, Usual};
use super::cohort::{Cohort, CohortKey, Grouping, Row, Sender, Size, Table, Target};
use super::features::Features;
use super::suspects::{REGULAR_GROUPINGS, Suspect, Suspects};
use crate::bot::targeted::level::{Level, Limits};

/// A cohort with fewer addresses in the sample is no evidence, however many they stand for.
const MIN_SAMPLE: f32 = 12.0;
/// Workers start to count each address's history when a cohort that seldom browses is this many
/// times its usual size.
const GROWTH: f32 = 1.5;
/// Mechanical addresses must be this share of a cohort's growth, and this many times as many as usual.
const SCRIPTED_SHARE: f32 = 0.5;
const SCRIPTED_SURGE: f32 = 8.0;
/// Where clients poll or post as a rule, that means nothing. So the share must also be this many
/// times the usual one: on the site, and in the cohort if that usually has this many addresses.
const SCRIPTED_CONTRAST: f32 = 1.5;
const ESTABLISHED: f32 = 10.0;
/// One sender must make up this share of a surge, and have less than the second as a rule.
const UNIFORM_SHARE: f32 = 0.8;
const USUAL_SHARE: f32 = 0.5;
/// A cohort this many times its usual size holds next to no people.
const OVERWHELMING: f32 = 20.0;
/// The cohorts whose requests are suspect at first sight hold, all together, no more people than
/// this share of the site's usual addresses.
const RARE_SHARE: f32 = 0.002;
/// A page has a crowd if the addresses that browse are a surge by themselves, and this share of all.
const CROWD_BROWSING: f32 = 0.1;
/// Scripted addresses that are hidden among people must be this many times as many as usual, and
/// their growth this share of the addresses that Low needs. Half of each keeps an attack going.
const HIDDEN_SURGE: f32 = 3.0;
const HIDDEN_SHARE: f32 = 0.66;
/// Where no more than this share is usually scripted, those are crawlers, and a rush of clients would
/// not add to them.
const FEW_SCRIPTED: f32 = 0.2;
const MAX_SUSPECTS: usize = 1024;
const MAX_REGULARS: usize = 1024;
/// A regular is there for at least this share of the time.
const REGULAR_PRESENCE: f32 = 0.25;

struct Detection<'a> {
    table: &'a Table,
    baseline: &'a Baseline,
    site: Usual,
    /// The fewest addresses of the sample that make a suspect.
    least: f32,
    /// The addresses in each cohort that has at least that many.
    sizes: BTreeMap<CohortKey, f32>,
    /// The visitors of the pages that a crowd has come to. Some of a crowd reload, as scripts do.
    in_crowd: BTreeSet<usize>,
    /// The visitors of every page that has grown and has some browsing, as a small crowd's would.
    maybe_in_crowd: BTreeSet<usize>,
    /// Every page in the sample.
    pages: BTreeSet<u32>,
}

/// Searches the table for botnets. `limits` are the numbers of addresses that each level needs.
pub(crate) fn detect(table: &Table, baseline: &Baseline, limits: &Limits) -> Suspects {
    let least = (limits.of(Level::Low) as f32 / table.scale).max(MIN_SAMPLE);
    let Some(site) = table.site().filter(|_| table.visitors as f32 >= least) else {
        return Suspects::default();
    };
    let cohorts = Grouping::all().flat_map(|grouping| table.cohorts(grouping, least as usize));
    let cohorts: Vec<_> = cohorts.collect();
    let sizes = cohorts
        .iter()
        .map(|cohort| (cohort.key, cohort.size.addresses));
    let detection = Detection {
        table,
        baseline,
        site: baseline.usual(site),
        least,
        sizes: sizes.collect(),
        in_crowd: crowd_visitors(table, baseline, &cohorts, |size, usual| {
            size.browsing >= usual * SURGE
        }),
        maybe_in_crowd: crowd_visitors(table, baseline, &cohorts, |size, usual| {
            size.addresses >= usual * GROWTH
        }),
        pages: table.rows.iter().map(|row| row.features.page).collect(),
    };

    let mut is_explained = vec![false; table.rows.len()];
    let mut found = explain(&cohorts, &mut is_explained, |cohort, left| {
        detection.judge(cohort, left)
    });
    let is_ongoing = baseline.is_under_attack() || !found.is_empty();
    let hidden = explain(&cohorts, &mut is_explained, |cohort, left| {
        detection.judge_hidden(cohort, left, is_ongoing)
    });
    let explained = table.rows.iter().zip(is_explained);
    let explained = Size::of(explained.filter_map(|(row, is)| is.then_some(row)));
    let addresses = (explained.addresses * table.scale) as u64;
    let Some(level) = limits.passed_by(addresses) else {
        return Suspects {
            counts_history: cohorts
                .iter()
                .any(|cohort| detection.may_become_suspect(cohort)),
            ..Suspects::default()
        };
    };
    detection.mark_rare(&mut found);
    Suspects {
        counts_history: true,
        addresses,
        level: Some(level),
        cohorts: found
            .into_iter()
            .chain(hidden)
            .map(|(cohort, suspect)| (cohort.key, suspect))
            .collect(),
        regulars: detection.regulars().take(MAX_REGULARS).collect(),
    }
}

/// The cohorts that `judge` suspects, given their rows that are not yet explained. Narrow cohorts come
/// first, and what they explain is no evidence against wider ones, which would take in more people.
fn explain<'a>(
    cohorts: &'a [Cohort],
    is_explained: &mut [bool],
    judge: impl Fn(&Cohort, &[usize]) -> Option<Suspect>,
) -> Vec<(&'a Cohort, Suspect)> {
    let mut found = Vec::new();
    for cohort in cohorts {
        let members = cohort.members.iter().copied();
        let left: Vec<_> = members
            .filter(|&index| is_explained.get(index) == Some(&false))
            .collect();
        if found.len() < MAX_SUSPECTS
            && let Some(suspect) = judge(cohort, &left)
        {
            found.push((cohort, suspect));
            for index in left {
                if let Some(flag) = is_explained.get_mut(index) {
                    *flag = true;
                }
            }
        }
    }
    found
}

/// The visitors of the pages where some addresses browse, and which `has_grown` from their usual size.
fn crowd_visitors(
    table: &Table,
    baseline: &Baseline,
    cohorts: &[Cohort],
    has_grown: impl Fn(Size, f32) -> bool,
) -> BTreeSet<usize> {
    let is_crowd = |cohort: &&Cohort| {
        let (grouping, size) = (cohort.grouping, cohort.size);
        (grouping.sender, grouping.target) == (Sender::Anyone, Target::Page)
            && size.browsing >= (size.addresses * CROWD_BROWSING).max(MIN_SAMPLE / 2.0)
            && has_grown(size, baseline.usual(cohort.key).addresses / table.scale)
    };
    let crowds = cohorts.iter().filter(is_crowd);
    let rows = crowds.flat_map(|cohort| table.rows_of(&cohort.members));
    rows.map(|row| row.visitor).collect()
}

impl Detection<'_> {
    /// The rows with these indexes that are not from a crowd.
    fn outside_crowds(&self, members: &[usize]) -> impl Iterator<Item = &Row> {
        let rows = self.table.rows_of(members);
        rows.filter(|row| !self.in_crowd.contains(&row.visitor))
    }

    /// Whether a cohort of mostly people, or of addresses that seldom return, has far more scripted
    /// addresses than usual. Such a cohort is never rare, so only an address that persists is labelled.
    fn judge_hidden(
        &self,
        cohort: &Cohort,
        members: &[usize],
        is_ongoing: bool,
    ) -> Option<Suspect> {
        if cohort.grouping.sender != Sender::Anyone || !cohort.grouping.has_referrer {
            return None;
        }
        // A page that polls makes its visitors scripted too, but it is the referrer of their requests.
        let rows = self
            .outside_crowds(members)
            .filter(|row| !self.maybe_in_crowd.contains(&row.visitor));
        let size = Size::of(rows.filter(|row| !self.pages.contains(&row.features.referrer)));
        let usual = self.baseline.usual(cohort.key);
        let expected = usual.scripted / self.table.scale;
        let least = (self.least * HIDDEN_SHARE)
            .max(MIN_SAMPLE)
            .max(expected * (HIDDEN_SURGE - 1.0));
        let usual_share = self.usual_share(usual, size);
        let is_suspect = size.scripted - expected >= if is_ongoing { least / 2.0 } else { least }
            && (usual_share <= FEW_SCRIPTED
                || size.scripted >= size.addresses * usual_share * SCRIPTED_CONTRAST);
        is_suspect.then_some(Suspect::default())
    }

    /// Whether a cohort has grown and seldom browses. It takes minutes to tell a botnet from a
    /// crowd, and each address's history should be known by then.
    fn may_become_suspect(&self, Cohort { key, size, .. }: &Cohort) -> bool {
        size.addresses - size.browsing >= self.least.max(size.browsing)
            && size.addresses * self.table.scale >= self.baseline.usual(*key).addresses * GROWTH
    }

    /// Whether a cohort is suspect. `members` are its rows that are in no narrower suspect cohort.
    fn judge(&self, cohort: &Cohort, members: &[usize]) -> Option<Suspect> {
        let size = Size::of(self.table.rows_of(members));
        let (usual, scale) = (self.baseline.usual(cohort.key), self.table.scale);
        if size.addresses < self.least {
            return None;
        }
        let features = &self.table.rows_of(members).next()?.features;
        let has_grown = |times: f32| size.addresses * scale >= usual.addresses * times;
        let is_scripted = self.is_scripted(Size::of(self.outside_crowds(members)), usual);
        let is_uniform = has_grown(SURGE) && self.is_uniform(cohort.grouping, features, size);
        (is_scripted || is_uniform).then_some(Suspect {
            is_rare: false,
            is_scripted,
            // Where a uniform surge fetches no assets, an address that does is a person's.
            is_uniform: is_uniform && (is_scripted || size.browsing * 2.0 >= size.addresses),
            is_certain: is_scripted && has_grown(OVERWHELMING),
        })
    }

    /// The share of scripted addresses that is usual in a cohort or on the site, whichever is higher.
    fn usual_share(&self, usual: Usual, size: Size) -> f32 {
        let share = |usual: Usual, addresses: f32| {
            let is_comparable = addresses * self.table.scale < usual.addresses * OVERWHELMING;
            f32::from(is_comparable) * usual.scripted / usual.addresses.max(ESTABLISHED)
        };
        share(usual, size.addresses).max(share(self.site, self.table.visitors as f32))
    }

    fn is_scripted(&self, size: Size, usual: Usual) -> bool {
        let (scale, usual_share) = (self.table.scale, self.usual_share(usual, size));
        let (scripted, newcomers) = (
            size.scripted * scale,
            size.addresses * scale - usual.addresses,
        );
        size.scripted >= self.least
            && scripted >= usual.scripted * SCRIPTED_SURGE
            && scripted - usual.scripted >= newcomers * SCRIPTED_SHARE.max(usual_share * SCRIPTED_CONTRAST)
            // When a page starts to poll, its visitors are no more in all.
            && newcomers >= scripted / 2.0
    }

    /// Whether one kind of software makes up nearly all of a surge. The referrer is left out of the
    /// comparison, since all of one referrer's traffic can come from one app.
    fn is_uniform(&self, grouping: Grouping, features: &Features, size: Size) -> bool {
        let own = Grouping {
            has_referrer: false,
            ..grouping
        };
        let dominates = |target| {
            let own = Grouping { target, ..own };
            let all = Grouping {
                sender: Sender::Anyone,
                ..own
            };
            let (own, all) = (
                self.excess(own.key(features)),
                self.excess(all.key(features)),
            );
            let chance = (all.max(0.0) * self.table.scale).sqrt();
            // When people move to a new version of their browser, they are no more in all.
            own >= all * UNIFORM_SHARE + chance && all >= own / 2.0
        };
        let is_usual = |target| {
            let usual = |sender| {
                let grouping = Grouping {
                    sender,
                    target,
                    ..own
                };
                self.baseline.usual(grouping.key(features)).addresses
            };
            usual(Sender::Anyone) >= 1.0
                && usual(grouping.sender) >= usual(Sender::Anyone) * USUAL_SHARE
        };
        // In a crowd, some files are asked for by one browser alone. But it grows with all the others.
        let everywhere = Grouping {
            sender: grouping.sender,
            ..Grouping::SITE
        }
        .key(features);
        let site_growth =
            self.table.visitors as f32 * self.table.scale / self.site.addresses.max(1.0);
        let in_step = self.baseline.usual(everywhere).addresses * site_growth;
        let outgrows_site = size.addresses * self.table.scale >= in_step * SURGE;
        let could_be_crowd =
            size.browsing * 2.0 >= size.addresses && !dominates(Target::Site) && !outgrows_site;
        grouping.sender != Sender::Anyone
            && dominates(grouping.target)
            && !could_be_crowd
            && !is_usual(grouping.target)
            && !is_usual(Target::Site)
    }

    /// How many more addresses than usual a cohort has.
    fn excess(&self, key: CohortKey) -> f32 {
        let addresses = self.sizes.get(&key).copied().unwrap_or(0.0) * self.table.scale;
        addresses - self.baseline.usual(key).addresses
    }

    /// Marks the suspect cohorts with the fewest people as rare, up to [`RARE_SHARE`] in all.
    fn mark_rare(&self, found: &mut [(&Cohort, Suspect)]) {
        // Those who browse among scripted addresses are people too, as when a crowd has come.
        let people = |(cohort, suspect): &(&Cohort, Suspect)| {
            let browsing = cohort.size.browsing * self.table.scale * f32::from(suspect.is_scripted);
            self.baseline.usual(cohort.key).addresses.max(browsing)
        };
        found.sort_by(|a, b| people(a).total_cmp(&people(b)));
        let mut sum = 0.0;
        for each in found {
            sum += people(each);
            each.1.is_rare = sum <= self.site.addresses * RARE_SHARE;
        }
    }

    /// Machines that do what they always do, in their usual numbers: monitors, feed readers, crawlers.
    fn regulars(&self) -> impl Iterator<Item = CohortKey> {
        let cohorts = REGULAR_GROUPINGS
            .into_iter()
            .flat_map(|grouping| self.table.cohorts(grouping, 1));
        let regular = cohorts.filter(|cohort| {
            let usual = self.baseline.usual(cohort.key);
            let expected = usual.addresses / self.table.scale;
            expected >= REGULAR_PRESENCE
                && usual.scripted * 4.0 >= usual.addresses
                && cohort.size.addresses <= expected * 2.0 + 2.0
        });
        regular.map(|cohort| cohort.key)
    }
}
