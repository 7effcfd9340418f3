//! A small part of the evaluation of anti-DDoS events. `make evaluate` runs all of it.

use ratewall_testkit::simulation::anti_ddos::{VISITS_A_DAY, cases, warm_up};
use ratewall_testkit::simulation::{HOUR, Site};

#[test]
fn scrapers_and_floods_are_events_and_crowds_are_not_on_a_small_site() {
    for has_assets in [true, false] {
        let site = Site {
            visits_a_day: VISITS_A_DAY / 10.0,
            has_assets,
        };
        let (warm, calm) = warm_up(site, 1, 2 * HOUR);
        assert_eq!(calm.flagged, 0);
        for case in cases(0.1, HOUR) {
            let is_blind_spot =
                case.name.contains("fetches assets") || case.name.contains("once") && !has_assets;
            if !is_blind_spot {
                let share = case.run(&warm);
                let is_met = if case.is_attack() {
                    share.percent() >= 90.0
                } else {
                    share.flagged == 0
                };
                assert!(is_met, "{}, assets {has_assets}: {share}", case.name);
            }
        }
    }
}
