//! What the model made of an episode, and the tables of many.

use super::episode::FIRST_BOT;
use super::site::Hit;
use crate::simulation::Share;

/// A bot's request is flagged at Medium or High, and any other at every level.
#[derive(Clone, Default)]
pub struct Score {
    pub site: &'static str,
    pub episode: &'static str,
    pub addresses: u32,
    /// The botnet's requests for pages in its first ten minutes, and in the five after.
    pub early: Share,
    pub late: Share,
    /// The site's own requests and the crowd's: those that may be people's, and those of programs.
    pub people: Share,
    pub programs: Share,
    /// The requests that may be people's and got High.
    pub blocked: Share,
}

impl Score {
    pub fn add(&mut self, hit: &Hit, start: u64, level: Option<&str>) {
        if hit.client < FIRST_BOT && !hit.may_be_a_persons() {
            self.programs.add(level.is_some());
        } else if hit.client < FIRST_BOT {
            self.people.add(level.is_some());
            self.blocked.add(level == Some("high"));
        } else if &*hit.path != "/site.css" {
            let share = if hit.at < start + 600 {
                &mut self.early
            } else {
                &mut self.late
            };
            share.add(matches!(level, Some("medium" | "high")));
        }
    }
}

/// The mean over the botnets, so that a large one weighs no more than a small one.
pub fn caught(scores: &[&Score], share: fn(&Score) -> Share) -> Option<f64> {
    let botnets: Vec<_> = scores.iter().filter(|score| score.late.all > 0).collect();
    let sum: f64 = botnets.iter().map(|score| share(score).percent()).sum();
    (!botnets.is_empty()).then(|| sum / botnets.len() as f64)
}

pub fn row(name: &str, scores: &[&Score]) -> String {
    let botnets = scores.iter().filter(|score| score.late.all > 0);
    let worst = botnets.map(|score| score.late.percent()).reduce(f64::min);
    let figures = [
        caught(scores, |score| score.early),
        caught(scores, |score| score.late),
        worst,
    ];
    let [early, late, worst] =
        figures.map(|score| score.map_or(String::new(), |score| format!("{score:.1}%")));
    let people = Share::pooled(scores.iter().map(|score| score.people));
    let programs = Share::pooled(scores.iter().map(|score| score.programs));
    let blocked = Share::pooled(scores.iter().map(|score| score.blocked)).flagged;
    format!(
        "| {name} | {early} | {late} | {worst} | {people} | {blocked} | {:.1}% |",
        programs.percent()
    )
}

/// A row for each name, in the order in which they first come.
pub fn print_table(heading: &str, scores: &[&Score], name: fn(&Score) -> String) {
    println!(
        "\n| {heading} | caught, minutes 0–10 | caught, minutes 10–15 | worst run | people flagged | people at High | other programs flagged |"
    );
    println!("|---|---|---|---|---|---|---|");
    let mut left = scores.to_vec();
    while let Some(first) = left.first().map(|score| name(score)) {
        let alike: Vec<_> = left.extract_if(.., |score| name(score) == first).collect();
        println!("{}", row(&first, &alike));
    }
}
