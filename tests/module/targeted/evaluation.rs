//! A small part of the evaluations of coordinated activity. `make evaluate` runs all of them.

use ratewall_testkit::Random;
use ratewall_testkit::simulation::botnets::site::Site;
use ratewall_testkit::simulation::botnets::{assert_aims_are_met, evaluate, smallest};
use ratewall_testkit::simulation::slow_botnets::{SITE, score, warm_up};
use ratewall_testkit::simulation::{Agents, Episode, HOUR};

#[track_caller]
fn assert_small_botnets_are_caught_on(site: &Site) {
    let mut scores = Vec::new();
    let calm = evaluate(site, 1, &smallest(), &mut scores);
    assert_aims_are_met(&scores.iter().collect::<Vec<_>>(), calm);
}

#[test]
fn botnets_are_caught_and_crowds_are_not_on_a_simulated_site() {
    assert_small_botnets_are_caught_on(&Site::simulated(&mut Random::new(1)));
}

#[test]
#[ignore = "needs RATEWALL_TEST_DATA"]
fn botnets_are_caught_and_crowds_are_not_in_a_real_log() {
    assert_small_botnets_are_caught_on(&Site::elastic_closed_up());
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
