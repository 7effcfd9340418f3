//! How well events are declared, on simulated sites. `make evaluate` runs it in full;
//! `docs/anti-ddos.md` gives the method.

use std::collections::BTreeMap;

use super::*;
use crate::simulation::{
    DAY, Episode, HOUR, MINUTE, Sender, Share, Simulation, Site, evaluation_seeds,
};

const VISITS_A_DAY: f64 = 20_000.0;

/// An episode, how long it runs, and from when its requests are scored.
struct Case {
    name: &'static str,
    episode: Episode,
    scored: std::ops::Range<u64>,
}

impl Case {
    fn is_attack(&self) -> bool {
        matches!(
            self.episode,
            Episode::Scraper { .. } | Episode::Flood { .. }
        )
    }

    /// The share of an attacker's requests that came within an event, or of all if there is no attack.
    fn run(&self, warm: &Simulation) -> Share {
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
fn cases(size: f64, quiet: u64) -> Vec<Case> {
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
fn warm_up(site: Site, seed: u64, duration: u64) -> (Simulation, Share) {
    let (mut simulation, mut share) =
        (Simulation::start(labelling(), site, seed), Share::default());
    simulation.run(duration, |_, _, labels| {
        share.add(labels.contains("event-detected"))
    });
    (simulation, share)
}

#[test]
fn scrapers_and_floods_are_events_and_crowds_are_not_on_a_small_site() {
    for has_assets in [true, false] {
        let site = Site {
            visits_a_day: VISITS_A_DAY / 10.0,
            has_assets,
        };
        let (warm, calm) = warm_up(site, 1, 2 * HOUR);
        assert_eq!(calm.flagged, 0);
        for case in cases(0.1, HOUR) {
            let is_blind_spot =
                case.name.contains("fetches assets") || case.name.contains("once") && !has_assets;
            if !is_blind_spot {
                let share = case.run(&warm);
                let is_met = if case.is_attack() {
                    share.percent() >= 90.0
                } else {
                    share.flagged == 0
                };
                assert!(is_met, "{}, assets {has_assets}: {share}", case.name);
            }
        }
    }
}

/// Prints each case's worst run on each site. The largest site has one seed and shorter times,
/// since a day of it is ten million requests.
#[test]
#[ignore = "runs in `make evaluate`"]
fn on_sites_of_three_sizes() {
    // CI runs the ignored tests too, without seeds.
    let Some(seeds) = evaluation_seeds() else {
        return;
    };
    let sizes = std::env::var("RATEWALL_EVALUATION_SIZES").unwrap_or("0.1 1 100".into());
    let mut worst: BTreeMap<(usize, &str), Vec<String>> = BTreeMap::new();
    let mut heading = String::from("| case |");
    for size in sizes
        .split_whitespace()
        .map(|size| size.parse::<f64>().unwrap())
    {
        let (warm_up_time, quiet) = if size > 10.0 {
            (2 * HOUR, HOUR)
        } else {
            (DAY, 7 * DAY)
        };
        let cases = cases(size, quiet);
        let seeds = if size > 10.0 { &seeds[..1] } else { &seeds };
        for has_assets in [true, false] {
            let site = Site {
                visits_a_day: VISITS_A_DAY * size,
                has_assets,
            };
            heading += &format!(
                " {}{} |",
                site.visits_a_day,
                if has_assets { "" } else { ", CDN" }
            );
            let warm: Vec<_> = seeds
                .iter()
                .map(|seed| warm_up(site, *seed, warm_up_time))
                .collect();
            let calm = Share::pooled(warm.iter().map(|(_, calm)| *calm));
            worst
                .entry((cases.len(), "the warm-up"))
                .or_default()
                .push(format!("{:.1}%", calm.percent()));
            for (row, case) in cases.iter().enumerate() {
                let shares = warm.iter().map(|(warm, _)| case.run(warm).percent());
                let share = shares
                    .reduce(if case.is_attack() { f64::min } else { f64::max })
                    .unwrap();
                eprintln!("{size}, assets {has_assets}, {}: {share:.2}%", case.name);
                worst
                    .entry((row, case.name))
                    .or_default()
                    .push(format!("{share:.1}%"));
                if row < 2 {
                    assert!(share >= 90.0, "{}", case.name);
                }
            }
        }
    }
    println!("\n{heading}");
    for ((_, name), cells) in worst {
        println!("| {name} | {} |", cells.join(" | "));
    }
}
