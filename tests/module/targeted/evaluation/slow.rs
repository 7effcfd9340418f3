//! Botnets that start slowly or stay small, on a simulated site with 20,000 visits a day.

use super::counting;
use crate::simulation::{
    Agents, Episode, HOUR, MINUTE, Sender, Share, Simulation, Site, evaluation_seeds,
};
use ratewall_testkit::prelude::*;

const SITE: Site = Site {
    visits_a_day: 20_000.0,
    has_assets: true,
};

/// The shares of the botnet's requests and of people's pages that got any level. A rising botnet is
/// scored from its second hour to its fourth, and a steady one from its 20th minute to its 60th.
fn score(warm: &Simulation, botnet: Episode) -> [Share; 2] {
    let is_steady = matches!(botnet, Episode::Botnet { rise: 0, .. });
    let scored = if is_steady {
        20 * MINUTE..HOUR
    } else {
        HOUR..4 * HOUR
    };
    let [mut bots, mut people] = [Share::default(); 2];
    warm.branch(botnet).run(scored.end, |elapsed, hit, labels| {
        let is_labelled = labels.contains("coordinated_activity:");
        match hit.sender {
            Sender::Attacker if scored.contains(&elapsed) => bots.add(is_labelled),
            Sender::Person if !hit.is_asset => people.add(is_labelled),
            _ => {}
        }
    });
    [bots, people]
}

/// The warm-up is short, which is when a baseline is quickest to learn an attack.
fn warm_up(site: Site, seed: u64) -> Simulation {
    let mut simulation = Simulation::start(counting(json!({})), site, seed);
    simulation.run(2 * HOUR, |_, _, _| {});
    simulation
}

#[test]
fn a_botnet_that_rises_over_four_hours_is_not_learnt_as_usual() {
    let botnet = Episode::Botnet {
        rate: 1.5,
        rise: 4 * HOUR,
        gap: 120.0,
        agents: Agents::ByAddress,
        logs_in: false,
    };
    let [bots, people] = score(&warm_up(SITE, 1), botnet);
    assert!(
        bots.percent() >= 90.0 && people.percent() < 0.1,
        "{bots}, {people}"
    );
}

#[test]
#[ignore = "runs in `make evaluate`"]
fn slow_botnets() {
    let Some(seeds) = evaluation_seeds() else {
        return;
    };
    // Each seed of the other evaluations stands for five here.
    let seeds = seeds.into_iter().flat_map(|seed| seed * 5..seed * 5 + 5);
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
