//! How well coordinated activity is found: simulated botnets and crowds, mixed into a site's
//! traffic and sent through the module. `make evaluate` runs it in full; `docs/bots-targeted.md`
//! gives the method.

mod episode;
mod score;
mod site;
mod slow;

use std::collections::BTreeMap;

use super::*;
use crate::simulation::{Share, evaluation_seeds};
use episode::{BLIND_SPOTS, EPISODES, Episode, LENGTH, Simulation};
use score::{Score, caught, print_table, row};
use site::{Hit, Site};

const SIZES: [u32; 4] = [200, 500, 1500, 5000];

/// Two workers, with the default thresholds, at some moment of a site's traffic.
struct Replay<'a> {
    proxy: Proxy,
    site: &'a Site,
}

/// The models' shared data.
type Learnt = BTreeMap<String, Vec<u8>>;

impl<'a> Replay<'a> {
    fn new(site: &'a Site, seed: u64, time: u64, learnt: &Learnt) -> Self {
        let builder = Proxy::builder(counting(json!({}))).workers(2);
        let proxy = builder.seed(seed).time(seconds(time)).start();
        learnt
            .iter()
            .for_each(|(key, value)| proxy.set_shared_data(key, value));
        Self { proxy, site }
    }

    /// Of the ticks in a pause, only two matter: the one at which the workers report, and the last.
    fn move_to(&self, time: u64) {
        let now = || self.proxy.now().as_secs();
        for stop in [(now() + 1).next_multiple_of(10).min(time), time] {
            if stop > now() {
                self.proxy.jump(seconds(stop - now()));
            }
        }
    }

    fn level(&self, hit: &Hit) -> Option<String> {
        self.move_to(hit.at);
        let response = self.proxy.send(&hit.request(self.site.host));
        let labels = response.origin_header("x-amzn-waf-labels").unwrap();
        let (_, level) = labels.split_once("coordinated_activity:")?;
        level.split(',').next().map(String::from)
    }

    fn learnt_by(&self, time: u64) -> Learnt {
        self.move_to(time);
        let mut data = self.proxy.shared_data();
        data.retain(|key, _| key.starts_with("ratewall/1/targeted/"));
        data
    }
}

/// Replays the site alone, and gives the share flagged after the warm-up. Each episode branches off
/// at a moment of its own, shortly before a random request of the site.
fn evaluate(
    site: &Site,
    seed: u64,
    episodes: &[(&'static str, Episode, u32)],
    scores: &mut Vec<Score>,
) -> Share {
    let mut random = Random::new(seed);
    let starts = site.warm_at..=site.hits.last().unwrap().at - LENGTH;
    let mut draw = || (random.pick(&site.hits).at - random.below(LENGTH)) / 10 * 10;
    let starts = std::iter::repeat_with(&mut draw).filter(|it| starts.contains(it));
    let mut planned: Vec<_> = starts.zip(episodes).collect();
    planned.sort_by_key(|(start, _)| *start);
    let mut planned = planned.into_iter().peekable();

    let (calm, mut flagged) = (
        Replay::new(site, seed, site.hits[0].at, &Learnt::new()),
        Share::default(),
    );
    for hit in &site.hits {
        while let Some((start, &(name, episode, addresses))) = planned.next_if(|it| it.0 <= hit.at)
        {
            let branch = Replay::new(site, seed, start, &calm.learnt_by(start));
            let mut score = Score {
                site: site.name,
                episode: name,
                addresses,
                ..Score::default()
            };
            let random = Random::new(random.number());
            for hit in (Simulation {
                site,
                start,
                addresses,
                random,
            })
            .hits(episode)
            {
                score.add(&hit, start, branch.level(&hit).as_deref());
            }
            eprintln!(
                "{}",
                row(&format!("{}, {addresses}: {name}", site.name), &[&score])
            );
            scores.push(score);
        }
        let level = calm.level(hit);
        if hit.at >= site.warm_at {
            flagged.add(level.is_some());
        }
    }
    flagged
}

fn smallest() -> Vec<(&'static str, Episode, u32)> {
    EPISODES
        .map(|(name, episode)| (name, episode, SIZES[0]))
        .into()
}

#[track_caller]
fn assert_aims_are_met(scores: &[&Score], calm: Share) {
    let summary = row("all", scores);
    assert!(caught(scores, |it| it.late).unwrap() >= 90.0, "{summary}");
    let attacks = scores.iter().filter(|score| score.late.all > 0);
    let in_attacks = Share::pooled(attacks.map(|score| score.people));
    let in_all = Share::pooled(scores.iter().map(|score| score.people));
    assert!(in_attacks.percent() < 0.1, "{in_attacks}");
    assert!(in_all.percent() <= 0.5, "{summary}");
    assert!(calm.percent() <= 0.5, "{calm}");
}

#[test]
fn botnets_are_caught_and_crowds_are_not_on_a_simulated_site() {
    let mut scores = Vec::new();
    let calm = evaluate(
        &Site::simulated(&mut Random::new(1)),
        1,
        &smallest(),
        &mut scores,
    );
    assert_aims_are_met(&scores.iter().collect::<Vec<_>>(), calm);
}

/// With `RATEWALL_EVALUATION_SEEDS`, every site and size. Otherwise one of each.
#[test]
#[ignore = "needs RATEWALL_TEST_DATA"]
fn botnets_are_caught_and_crowds_are_not_in_real_logs() {
    let mut scores = Vec::new();
    let Some(seeds) = evaluation_seeds() else {
        let calm = evaluate(&Site::elastic_closed_up(), 1, &smallest(), &mut scores);
        return assert_aims_are_met(&scores.iter().collect::<Vec<_>>(), calm);
    };
    let mut calm: BTreeMap<&str, Vec<Share>> = BTreeMap::new();
    for seed in seeds {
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
