//! The rules and thresholds of Bot Control's targeted level.

use std::ops::RangeInclusive;
use std::rc::Rc;

use super::GroupUse;
use crate::bot::rules::Definition;
use crate::bot::targeted::level::{Level, Limits};
use crate::bot::targeted::rules::{self, Origin, Trigger};
use crate::bot::targeted::sessions::Volume;
use crate::bot::targeted::{Settings, Targeted, coordination, models, sessions};
use crate::bot::version::Version;
use crate::config::compile::Compiler;
use crate::config::compile::settings::{Fact, within};
use crate::config::model::{ReuseSettings, TargetedSettings};
use crate::config::problem::{Path, Problem};

const MAX_COUNT: u64 = 1_000_000_000;
/// A token's record holds each of its addresses, up to the highest limit.
const MAX_REUSE: u64 = 1000;
const MAX_MULTIPLE: u64 = 1_000_000;
/// A baseline's first update comes after this many seconds.
const LEAST_WARM_UP: u64 = 300;
const MOST_WARM_UP: u64 = 604_800;
/// The model ignores cohorts with fewer addresses.
const LEAST_ADDRESSES: u64 = 12;

impl<'a> Compiler<'a> {
    /// Adds the level's rules to `group_use`, and gives their detectors.
    pub(super) fn targeted(
        &mut self,
        group_use: &mut GroupUse<'a, '_>,
        version: Version,
        has_machine_learning: bool,
    ) -> Result<Rc<Targeted>, Problem> {
        let mut settings = self.targeted_settings_of(version)?;
        if !has_machine_learning {
            settings.learning.coordination = None;
            group_use
                .overrides
                .remove(|name| name.starts_with("TGT_ML_"));
        }
        self.token_uses.any = true;
        self.labels.add(rules::SESSION_LOW);
        self.labels.add(rules::SESSION_MEDIUM);
        for rule in rules::running(version, has_machine_learning) {
            let definition = Definition {
                name: rule.name,
                label: rule.label,
                condition: &condition(rule.trigger, &settings),
            };
            self.add_bot_rule(group_use, &definition, rule.action(version))?;
        }
        for (fact, name) in [(Fact::Country, "Country"), (Fact::Asn, "Asn")] {
            if let Some(lack) = self.lack_of(fact) {
                self.warn(
                    group_use.path,
                    format!("the TGT_TokenReuse{name} rules never match; {lack}"),
                );
            }
        }
        // What is usual depends on the scope-down, and on nothing else in the statement: a group
        // that has been tried with Count overrides keeps what it has learnt when they go.
        let id = self.policy_id(
            &group_use.path.member("ScopeDownStatement"),
            "TGT_",
            &group_use.owner,
        );
        let targeted = Rc::new(Targeted::new(id, version, settings));
        self.targeted.push(Rc::clone(&targeted));
        Ok(targeted)
    }

    /// Reads and checks the thresholds. That is done even if no rule uses them.
    pub(in crate::config::compile) fn targeted_settings(&self) -> Result<Settings, Problem> {
        self.targeted_settings_of(Version::DEFAULT)
    }

    fn targeted_settings_of(&self, version: Version) -> Result<Settings, Problem> {
        let (path, settings) = &self.document.settings;
        let given = settings
            .bot_control
            .as_ref()
            .and_then(|bot_control| bot_control.targeted.as_ref());
        let path = path.member("BotControl").member("Targeted");
        read(
            &path,
            given.unwrap_or(&TargetedSettings::default()),
            version,
        )
    }
}

fn read(path: &Path, given: &TargetedSettings, version: Version) -> Result<Settings, Problem> {
    // Limits that the user gives must ascend together with the defaults that they were written for.
    let has_newer_limits = version >= Version::NEWER_ACTIONS && given.token_reuse_ip.is_none();
    let ip_limits = if has_newer_limits {
        [2, 5, 8]
    } else {
        [3, 4, 8]
    };
    let requests = given
        .volumetric_ip_token_absent
        .as_ref()
        .and_then(|given| given.requests);
    let at_requests = path.member("VolumetricIpTokenAbsent").member("Requests");
    let reuse = |member, given: Option<ReuseSettings>, defaults| {
        let given = given.unwrap_or_default();
        let given = [given.low, given.medium, given.high];
        ascending(&path.member(member), given, defaults, 1..=MAX_REUSE).map(Limits)
    };
    let warm_up = |path: &Path, seconds| {
        within(
            &path.member("WarmUpSec"),
            seconds,
            LEAST_WARM_UP,
            MOST_WARM_UP,
        )
        .map(|seconds| seconds as u32)
    };

    let (at, session) = (
        path.member("VolumetricSession"),
        given.volumetric_session.unwrap_or_default(),
    );
    let multiples = [session.low, session.medium, session.high, session.maximum];
    let sessions = sessions::Settings {
        warm_up_seconds: warm_up(&at, session.warm_up_sec.unwrap_or(300))?,
        floor: within(
            &at.member("Floor"),
            session.floor.unwrap_or(100),
            1,
            MAX_COUNT,
        )?,
        multiples: ascending(&at, multiples, [2, 3, 5, 10], 1..=MAX_MULTIPLE)?,
    };

    let (at, activity) = (
        path.member("CoordinatedActivity"),
        given.coordinated_activity.unwrap_or_default(),
    );
    let (addresses, range) = (
        [activity.low, activity.medium, activity.high],
        LEAST_ADDRESSES..=MAX_COUNT,
    );
    let coordination = Some(coordination::Settings {
        warm_up_seconds: warm_up(&at, activity.warm_up_sec.unwrap_or(3600))?,
        limits: Limits(ascending(&at, addresses, [30, 60, 300], range)?),
    });

    Ok(Settings {
        token_absent: within(&at_requests, requests.unwrap_or(5), 1, MAX_COUNT)?,
        reuse: [
            reuse("TokenReuseIp", given.token_reuse_ip, ip_limits)?,
            reuse("TokenReuseCountry", given.token_reuse_country, [1, 2, 3])?,
            reuse("TokenReuseAsn", given.token_reuse_asn, [1, 2, 3])?,
        ],
        learning: models::Settings {
            sessions,
            coordination,
        },
    })
}

/// Reads the members `Low`, `Medium`, `High` and, if `N` is 4, `Maximum`. `values` are their
/// defaults.
fn ascending<const N: usize>(
    path: &Path,
    given: [Option<u64>; N],
    mut values: [u64; N],
    range: RangeInclusive<u64>,
) -> Result<[u64; N], Problem> {
    let names = ["Low", "Medium", "High", "Maximum"];
    let (least, most) = range.into_inner();
    let mut below = None;
    for ((value, given), name) in values.iter_mut().zip(given).zip(names) {
        *value = within(&path.member(name), given.unwrap_or(*value), least, most)?;
        if let Some((lower_name, lower)) = below.replace((name, *value)) {
            let message = format_args!(
                "{name} is {value}, and must be more than {lower_name}, which is {lower}"
            );
            path.ensure(*value > lower, message)?;
        }
    }
    Ok(values)
}

/// In words that follow "If".
fn condition(trigger: Trigger, settings: &Settings) -> String {
    match trigger {
        Trigger::VolumetricIp => {
            let requests = settings.token_absent;
            format!(
                "its address has sent {requests} or more requests without a valid token in 5 minutes"
            )
        }
        Trigger::TokenAbsent => "it has no valid token".into(),
        Trigger::Session(volume) => {
            let sessions = &settings.learning.sessions;
            let [.., high, maximum] = sessions.multiples;
            let times = if volume == Volume::High {
                high
            } else {
                maximum
            };
            let least = times * sessions.floor;
            format!(
                "its session has sent over {times} times the usual volume in 5 minutes, and over {least} requests"
            )
        }
        Trigger::AutomatedBrowser => "its token was earned by an automated browser".into(),
        Trigger::AutomationExtension => {
            "its token was earned with an automation extension installed".into()
        }
        Trigger::BrowserInconsistency => {
            "its token was earned by a browser that contradicts itself".into()
        }
        Trigger::BotSignal(level) => {
            let ways = match level {
                Level::Low => "one way",
                Level::Medium => "two ways",
                Level::High => "three ways or more",
            };
            format!("its headers contradict its user agent in {ways}")
        }
        Trigger::Coordinated(level) => {
            let model = settings.learning.coordination.as_ref();
            let addresses = model.map_or(0, |model| model.limits.of(level));
            format!("it is taken for part of a botnet of over {addresses} addresses")
        }
        Trigger::Reuse(origin, level) => {
            let [ip, country, asn] = settings.reuse.map(|limits| limits.of(level));
            let (limit, places) = match origin {
                Origin::Ip => (ip, ["address", "addresses"]),
                Origin::Country => (country, ["country", "countries"]),
                Origin::Asn => (asn, ["autonomous system", "autonomous systems"]),
            };
            let [one, many] = places;
            let places = if limit == 1 { one } else { many };
            format!("its token has come from over {limit} {places} in 5 minutes")
        }
    }
}
