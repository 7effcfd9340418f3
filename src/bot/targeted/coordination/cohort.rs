//! Cohorts: the addresses whose requests have some features in common.

use super::features::Features;
use super::sample::Sample;

/// Identifies a cohort: a hash of its grouping and of the features that its members share.
pub(crate) type CohortKey = u32;

/// What a cohort's members have in common about their software.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sender {
    /// The same user agent and build.
    Client,
    /// The same build, with any user agent.
    Build,
    /// Nothing.
    Anyone,
}

/// What a cohort's members have in common about what they ask for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Target {
    Page,
    Section,
    Site,
}

/// One way to group requests into cohorts: which features they must share.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Grouping {
    /// How alike their software must be.
    pub sender: Sender,
    /// How alike their URLs must be.
    pub target: Target,
    /// Whether they must have the same referrer.
    pub has_referrer: bool,
}

impl Grouping {
    /// The same software, page and referrer.
    pub(crate) const NARROWEST: Self = Self {
        sender: Sender::Client,
        target: Target::Page,
        has_referrer: true,
    };

    /// The same software, anywhere on the site.
    pub(crate) const CLIENT: Self = Self {
        sender: Sender::Client,
        ..Self::SITE
    };

    /// All requests.
    pub(crate) const SITE: Self = Self {
        sender: Sender::Anyone,
        target: Target::Site,
        has_referrer: false,
    };

    /// All 18 groupings, from narrow to wide.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let targets = [Target::Page, Target::Section, Target::Site];
        let places = [true, false].map(|has_referrer| targets.map(|target| (target, has_referrer)));
        places
            .into_iter()
            .flatten()
            .flat_map(|(target, has_referrer)| {
                [Sender::Client, Sender::Build, Sender::Anyone].map(|sender| Self {
                    sender,
                    target,
                    has_referrer,
                })
            })
    }

    /// The cohort of this grouping that a request belongs to.
    pub(crate) fn key(self, features: &Features) -> CohortKey {
        let (agent, build) = match self.sender {
            Sender::Client => (features.agent, features.build),
            Sender::Build => (0, features.build),
            Sender::Anyone => (0, 0),
        };
        let target = match self.target {
            Target::Page => features.page,
            Target::Section => features.section,
            Target::Site => 0,
        };
        let referrer = if self.has_referrer {
            features.referrer
        } else {
            0
        };
        let is_submission =
            features.is_submission && (self.has_referrer || self.target != Target::Site);
        let grouping = [
            self.sender as u8,
            self.target as u8,
            self.has_referrer.into(),
            is_submission.into(),
        ];
        let grouping = u32::from_le_bytes(grouping);
        // The parts are hashes already, and need only be mixed.
        let mix = |sum: u64, part: u32| {
            let product = (sum ^ u64::from(part)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            product.rotate_left(32)
        };
        [grouping, agent, build, target, referrer]
            .into_iter()
            .fold(1, mix) as CohortKey
    }
}

/// One request of one visitor.
pub(crate) struct Row {
    /// The request's.
    pub features: Features,
    /// The visitor's position in the sample.
    pub visitor: usize,
    /// Whether the visitor behaves like a script.
    pub is_scripted: bool,
    /// Whether the visitor fetches assets or follows links.
    pub browses: bool,
}

/// A cohort's size in the sample, before scaling.
#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    /// All its addresses.
    pub addresses: f32,
    /// Those that behave like scripts.
    pub scripted: f32,
    /// Those that fetch assets or follow links.
    pub browsing: f32,
}

impl Size {
    /// Counts the visitors of some rows. Each visitor's rows must be next to each other.
    pub(crate) fn of<'a>(rows: impl Iterator<Item = &'a Row>) -> Self {
        let (mut size, mut previous) = (Self::default(), None);
        for row in rows.filter(|row| previous.replace(row.visitor) != Some(row.visitor)) {
            size.addresses += 1.0;
            size.scripted += f32::from(row.is_scripted);
            size.browsing += f32::from(row.browses);
        }
        size
    }
}

/// The requests that one grouping puts together.
pub(crate) struct Cohort {
    /// Which features they share.
    pub grouping: Grouping,
    /// Its key in the baseline.
    pub key: CohortKey,
    /// How many addresses sent them.
    pub size: Size,
    /// Ascending indexes into [`Table::rows`].
    pub members: Vec<usize>,
}

/// The sample as a flat list of requests, ready to be grouped.
pub(crate) struct Table {
    /// In the order of their visitors.
    pub rows: Vec<Row>,
    /// The number of addresses in the sample.
    pub visitors: usize,
    /// How many addresses each visitor stands for.
    pub scale: f32,
}

impl Table {
    /// Flattens the sample.
    pub(crate) fn of(sample: &Sample) -> Self {
        let rows = sample.visitors().enumerate().flat_map(|(number, visitor)| {
            let (is_scripted, browses) = (visitor.is_scripted(), visitor.browses());
            visitor.requests().map(move |&features| Row {
                features,
                visitor: number,
                is_scripted,
                browses,
            })
        });
        Self {
            rows: rows.collect(),
            visitors: sample.visitors().len(),
            scale: sample.sampling.scale(),
        }
    }

    /// The cohorts of one grouping that have at least `least` rows.
    pub(crate) fn cohorts(&self, grouping: Grouping, least: usize) -> Vec<Cohort> {
        let rows = self.rows.iter().zip(0..);
        // Each entry is a key in the upper half and a row index in the lower, which sorts quickly.
        let keyed = rows.map(|(row, index)| u64::from(grouping.key(&row.features)) << 32 | index);
        let mut keyed: Vec<u64> = keyed.collect();
        keyed.sort_unstable();
        let runs = keyed.chunk_by(|a, b| a >> 32 == b >> 32);
        let cohort = |run: &[u64]| {
            let members: Vec<_> = run.iter().map(|&entry| entry as u32 as usize).collect();
            Some(Cohort {
                grouping,
                key: (run.first()? >> 32) as CohortKey,
                size: Size::of(self.rows_of(&members)),
                members,
            })
        };
        let large = runs.filter(|run| run.len() >= least);
        large.filter_map(cohort).collect()
    }

    /// The key of [`Grouping::SITE`], which is the same for every request.
    pub(crate) fn site(&self) -> Option<CohortKey> {
        Some(Grouping::SITE.key(&self.rows.first()?.features))
    }

    /// The rows with these indexes.
    pub(crate) fn rows_of(&self, members: &[usize]) -> impl Iterator<Item = &Row> {
        members.iter().filter_map(|&index| self.rows.get(index))
    }
}
