//! Botnets that start slowly or stay small, on a simulated site with 20,000 visits a day.

use super::{Episode, HOUR, MINUTE, Sender, Share, Simulation, Site};
use crate::groups::targeted;
use crate::prelude::*;

pub const SITE: Site = Site {
    visits_a_day: 20_000.0,
    has_assets: true,
};

/// The shares of the botnet's requests and of people's pages that got any level. A rising botnet is
/// scored from its second hour to its fourth, and a steady one from its 20th minute to its 60th.
pub fn score(warm: &Simulation, botnet: Episode) -> [Share; 2] {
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
pub fn warm_up(site: Site, seed: u64) -> Simulation {
    let mut simulation = Simulation::start(targeted(&[], json!({})), site, seed);
    simulation.run(2 * HOUR, |_, _, _| {});
    simulation
}
