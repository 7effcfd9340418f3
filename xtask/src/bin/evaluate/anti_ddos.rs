//! How well anti-DDoS events are declared, on simulated sites of three sizes.

use std::collections::BTreeMap;

use ratewall_testkit::simulation::anti_ddos::{VISITS_A_DAY, cases, warm_up};
use ratewall_testkit::simulation::{DAY, HOUR, Share, Site};

/// Prints each case's worst run on each site. The largest site has one seed and shorter times,
/// since a day of it is ten million requests.
pub(crate) fn run(seeds: &[u64]) {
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
        let seeds = if size > 10.0 { &seeds[..1] } else { seeds };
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
