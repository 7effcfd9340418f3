//! Attacks and crowds, and whether each is declared an event. `docs/bots-targeted.md` gives the method.

use super::{Episode, HOUR, MINUTE, Sender, Share, Simulation, Site};
use crate::groups::anti_ddos_labelling;

pub const VISITS_A_DAY: f64 = 20_000.0;

/// An episode, how long it runs, and from when its requests are scored.
pub struct Case {
    pub name: &'static str,
    episode: Episode,
    scored: std::ops::Range<u64>,
}

impl Case {
    pub fn is_attack(&self) -> bool {
        matches!(
            self.episode,
            Episode::Scraper { .. } | Episode::Flood { .. }
        )
    }

    /// The share of an attacker's requests that came within an event, or of all if there is no attack.
    pub fn run(&self, warm: &Simulation) -> Share {
        let (mut share, mut simulation) = (Share::default(), warm.branch(self.episode));
        simulation.run(self.scored.end, |elapsed, hit, labels| {
            if self.scored.contains(&elapsed)
                && (hit.sender == Sender::Attacker || !self.is_attack())
            {
                share.add(labels.contains("event-detected"));
            }
        });
        assert!(share.all > 0);
        share
    }
}

/// Attacks are in proportion to the site, whose size is relative to [`VISITS_A_DAY`].
pub fn cases(size: f64, quiet: u64) -> Vec<Case> {
    let case = |name, episode, scored| Case {
        name,
        episode,
        scored,
    };
    let scraper = |rate, rise, forges_referrer, fetches_assets| Episode::Scraper {
        rate,
        rise,
        forges_referrer,
        fetches_assets,
    };
    let flood = |addresses| Episode::Flood {
        rate: 10.0 * size.max(1.0),
        addresses,
    };
    let is_large = size > 10.0;
    let (rate, sudden) = (3.0 * size, 4 * MINUTE..15 * MINUTE);
    vec![
        case("scraper", scraper(rate, 0, false, false), sudden.clone()),
        case(
            "scraper that rises over four hours",
            scraper(rate, 4 * HOUR, false, false),
            HOUR..if is_large { 2 * HOUR } else { 4 * HOUR },
        ),
        case(
            "scraper that forges a referrer",
            scraper(rate, 0, true, false),
            sudden.clone(),
        ),
        case("flood from 20 addresses", flood(20), MINUTE..5 * MINUTE),
        case("flood, each address once", flood(0), MINUTE..5 * MINUTE),
        case(
            "scraper that fetches assets",
            scraper(rate, 0, false, true),
            sudden.clone(),
        ),
        case(
            "scraper at 3 a second on every site",
            scraper(3.0, 0, false, false),
            sudden,
        ),
        case("news crowd", Episode::NewsCrowd, 0..10 * MINUTE),
        case("newsletter", Episode::Newsletter, 0..10 * MINUTE),
        case("browser release", Episode::BrowserRelease, 0..HOUR),
        case("quiet week", Episode::Quiet(quiet), 0..quiet + quiet / 7),
    ]
}

/// Also gives the share of the warm-up's requests that came within an event.
pub fn warm_up(site: Site, seed: u64, duration: u64) -> (Simulation, Share) {
    let (mut simulation, mut share) = (
        Simulation::start(anti_ddos_labelling(), site, seed),
        Share::default(),
    );
    simulation.run(duration, |_, _, labels| {
        share.add(labels.contains("event-detected"))
    });
    (simulation, share)
}
