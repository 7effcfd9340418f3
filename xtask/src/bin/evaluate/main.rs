//! `make evaluate`: sends simulated attacks and crowds through the module, and prints the tables in
//! `docs/bots-targeted.md`. It fails if a detector misses its aims.
//!
//! The arguments are seeds and names of evaluations, in any order. With no name, all are run.

mod anti_ddos;
mod botnets;
mod slow_botnets;

use std::env;

use anyhow::{Result, bail, ensure};

type Evaluation = (&'static str, fn(seeds: &[u64]));

const EVALUATIONS: [Evaluation; 3] = [
    ("anti-ddos", anti_ddos::run),
    ("botnets", botnets::run),
    ("slow-botnets", slow_botnets::run),
];

fn main() -> Result<()> {
    let (mut seeds, mut chosen) = (Vec::new(), Vec::new());
    for argument in env::args().skip(1) {
        if let Ok(seed) = argument.parse::<u32>() {
            seeds.push(u64::from(seed));
        } else if let Some(named) = EVALUATIONS.iter().find(|(name, _)| *name == argument) {
            chosen.push(*named);
        } else {
            let names = EVALUATIONS.map(|(name, _)| name).join(", ");
            bail!("{argument:?} is neither a seed nor an evaluation; the evaluations are {names}");
        }
    }
    ensure!(
        !seeds.is_empty(),
        "give at least one seed, such as SEEDS=101"
    );
    if chosen.is_empty() {
        chosen = EVALUATIONS.into();
    }
    let needs_logs = chosen.iter().any(|(name, _)| *name == "botnets");
    ensure!(
        !needs_logs || env::var_os("RATEWALL_TEST_DATA").is_some(),
        "the evaluation botnets needs real logs: set RATEWALL_TEST_DATA, as docs/bots-targeted.md says"
    );
    for (_, run) in chosen {
        run(&seeds);
    }
    Ok(())
}
