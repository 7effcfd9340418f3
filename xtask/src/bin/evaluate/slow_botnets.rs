//! How well botnets that start slowly or stay small are found, on a simulated site.

use ratewall_testkit::simulation::slow_botnets::{SITE, score, warm_up};
use ratewall_testkit::simulation::{Agents, Episode, HOUR, Share};

pub(crate) fn run(seeds: &[u64]) {
    // Each seed of the other evaluations stands for five here.
    let seeds = seeds.iter().flat_map(|seed| seed * 5..seed * 5 + 5);
    let warm: Vec<_> = seeds.map(|seed| warm_up(SITE, seed)).collect();
    println!(
        "\n| botnet | an address returns every | rising to 3 a second: worst seed | steady at 0.3: worst seed | people labelled |"
    );
    println!("|---|---|---|---|---|");
    for (name, agents, logs_in) in [
        (
            "login, a user agent for each address",
            Agents::ByAddress,
            true,
        ),
        ("scraper, one user agent", Agents::One, false),
        (
            "scraper, a user agent for each address",
            Agents::ByAddress,
            false,
        ),
    ] {
        // Five times the addresses take far longer, so they get two of the seeds.
        for (gap, warm) in [(120.0, &warm[..]), (600.0, &warm[..2])] {
            let scores = [(3.0, 4 * HOUR), (0.3, 0)].map(|(rate, rise)| {
                let botnet = Episode::Botnet {
                    rate,
                    rise,
                    gap,
                    agents,
                    logs_in,
                };
                Vec::from_iter(warm.iter().map(|warm| score(warm, botnet)))
            });
            let [rising, steady] = scores.each_ref().map(|scores| {
                scores
                    .iter()
                    .map(|[bots, _]| bots.percent())
                    .fold(100.0, f64::min)
            });
            let people = Share::pooled(scores.iter().flatten().map(|[_, people]| *people));
            println!(
                "| {name} | {} minutes | {rising:.1}% | {steady:.1}% | {people} |",
                gap / 60.0
            );
        }
    }
}
