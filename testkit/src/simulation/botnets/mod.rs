//! How well coordinated activity is found: simulated botnets and crowds, mixed into a site's
//! traffic and sent through the module. `docs/bots-targeted.md` gives the method.

pub mod episode;
pub mod score;
pub mod site;

use std::collections::BTreeMap;

use super::Share;
use crate::groups::targeted;
use crate::prelude::*;
use episode::{EPISODES, Episode, LENGTH, Simulation};
use score::{Score, caught, row};
use site::{Hit, Site};

pub const SIZES: [u32; 4] = [200, 500, 1500, 5000];

/// Two workers, with the default thresholds, at some moment of a site's traffic.
struct Replay<'a> {
    proxy: Proxy,
    site: &'a Site,
}

/// The models' shared data.
type Learnt = BTreeMap<String, Vec<u8>>;

impl<'a> Replay<'a> {
    fn new(site: &'a Site, seed: u64, time: u64, learnt: &Learnt) -> Self {
        let builder = Proxy::builder(targeted(&[], json!({}))).workers(2);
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
pub fn evaluate(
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

pub fn smallest() -> Vec<(&'static str, Episode, u32)> {
    EPISODES
        .map(|(name, episode)| (name, episode, SIZES[0]))
        .into()
}

#[track_caller]
pub fn assert_aims_are_met(scores: &[&Score], calm: Share) {
    let summary = row("all", scores);
    assert!(caught(scores, |it| it.late).unwrap() >= 90.0, "{summary}");
    let attacks = scores.iter().filter(|score| score.late.all > 0);
    let in_attacks = Share::pooled(attacks.map(|score| score.people));
    let in_all = Share::pooled(scores.iter().map(|score| score.people));
    assert!(in_attacks.percent() < 0.1, "{in_attacks}");
    assert!(in_all.percent() <= 0.5, "{summary}");
    assert!(calm.percent() <= 0.5, "{calm}");
}
