//! How well botnets are told from crowds, when both are mixed into real access logs.

use std::collections::BTreeMap;

use ratewall_testkit::Random;
use ratewall_testkit::simulation::Share;
use ratewall_testkit::simulation::botnets::episode::{BLIND_SPOTS, EPISODES};
use ratewall_testkit::simulation::botnets::score::{print_table, row};
use ratewall_testkit::simulation::botnets::site::Site;
use ratewall_testkit::simulation::botnets::{SIZES, assert_aims_are_met, evaluate};

pub(crate) fn run(seeds: &[u64]) {
    let mut scores = Vec::new();
    let mut calm: BTreeMap<&str, Vec<Share>> = BTreeMap::new();
    for &seed in seeds {
        let busy = Site::elastic_busy(&mut Random::new(seed));
        let sites = [
            Site::rootly(),
            Site::elastic(),
            Site::elastic_closed_up(),
            busy,
        ];
        for (turn, site) in (seed * 4..).zip(&sites) {
            // Each episode comes in each size, on a site that changes with the seed.
            let sizes = SIZES.into_iter().cycle().skip(((seed + turn) % 4) as usize);
            let episodes = EPISODES.into_iter().chain(BLIND_SPOTS).zip(sizes);
            let episodes: Vec<_> = episodes
                .map(|((name, it), size)| (name, it, size))
                .collect();
            let flagged = evaluate(site, turn, &episodes, &mut scores);
            calm.entry(site.name).or_default().push(flagged);
        }
    }

    let all_episodes = || EPISODES.iter().chain(&BLIND_SPOTS);
    scores.sort_by_key(|score| {
        (
            all_episodes().position(|it| it.0 == score.episode),
            score.addresses,
        )
    });
    let scores: Vec<_> = scores.iter().collect();
    print_table("episode", &scores, |score| score.episode.into());
    println!("{}", row("all", &scores));
    print_table("site", &scores, |score| score.site.into());
    print_table("addresses", &scores, |score| score.addresses.to_string());
    println!("\n| site alone | flagged |\n|---|---|");
    for (name, shares) in &calm {
        println!("| {name} | {} |", Share::pooled(shares.iter().copied()));
    }
    // The tables count the blind spots. This check is that nothing else has become one.
    let mut scores = scores;
    scores.retain(|score| BLIND_SPOTS.iter().all(|(name, _)| *name != score.episode));
    assert_aims_are_met(&scores, Share::pooled(calm.into_values().flatten()));
}
