//! How events start and end, and where they show.

use super::*;
use ratewall_testkit::simulation::{Episode, HOUR, MINUTE, Simulation, Site};

const GAUGE: &str = "ratewall.anti_ddos.event";
const SCRAPER: Episode = Episode::Scraper {
    rate: 0.5,
    rise: 0,
    forges_referrer: false,
    fetches_assets: false,
};

fn after(duration: u64) -> Simulation {
    let site = Site {
        visits_a_day: 2000.0,
        has_assets: true,
    };
    let mut simulation = Simulation::start(labelling(), site, 2);
    pass(&mut simulation, duration);
    simulation
}

/// Lets the traffic go on, and gives the gauge afterwards.
fn pass(simulation: &mut Simulation, duration: u64) -> u64 {
    simulation.run(duration, |_, _, _| {});
    simulation.proxy.metric(GAUGE)
}

fn lines(proxy: &Proxy, text: &str) -> usize {
    proxy
        .log()
        .lines()
        .filter(|line| line.contains(text))
        .count()
}

#[test]
fn an_event_lasts_as_long_as_the_attack_outlives_a_reload_and_is_logged_once() {
    let mut simulation = after(HOUR + MINUTE);
    assert_eq!(simulation.proxy.metric("ratewall.anti_ddos.ready"), 1);
    simulation.traffic.start(SCRAPER);
    assert_eq!(pass(&mut simulation, 4 * MINUTE), 1);
    simulation
        .proxy
        .reload(acl::with(labelling(), json!({ "Description": "edited" })));
    assert!(labels(&simulation.proxy, &Request::get("/")).contains("event-detected"));
    assert_eq!(pass(&mut simulation, 3 * HOUR), 1);
    assert_eq!(
        admin(&simulation.proxy, "GET", "").json()["Rules"][0]["Event"]["Cause"],
        "scraping"
    );
    simulation.traffic.stop();
    assert_eq!(pass(&mut simulation, 11 * MINUTE), 0);
    assert_eq!(pass(&mut simulation, HOUR), 0);
    let proxy = &simulation.proxy;
    assert_eq!(
        lines(
            proxy,
            r#"anti-DDoS event started: rule "ddos", cause scraping"#
        ),
        1
    );
    assert_eq!(lines(proxy, "anti-DDoS event ended"), 1);
}

#[test]
fn no_event_starts_in_the_warm_up() {
    let mut simulation = after(20 * MINUTE);
    simulation.traffic.start(SCRAPER);
    assert_eq!(pass(&mut simulation, 10 * MINUTE), 0);
    assert_eq!(simulation.proxy.metric("ratewall.anti_ddos.ready"), 0);
}

#[test]
fn a_verified_crawler_starts_no_event_and_an_impostor_does() {
    let simulation = after(HOUR + MINUTE);
    let proxy = &simulation.proxy;
    let crawl_from = |address| {
        let request = Request::get("/")
            .header("user-agent", crate::bots::GOOGLEBOT)
            .client(address);
        for _ in 0..12 {
            proxy.statuses(&request, 50);
            proxy.jump(seconds(5));
        }
        proxy.metric(GAUGE)
    };
    assert_eq!(["66.249.66.1", "192.0.2.1"].map(crawl_from), [0, 1]);
    assert_eq!(lines(proxy, "cause flood"), 1);
    // With no further request at all.
    proxy.jump(seconds(HOUR));
    assert_eq!(proxy.metric(GAUGE), 0);
}

#[test]
fn an_operator_starts_and_ends_an_event_and_the_override_lapses() {
    let mut simulation = after(HOUR + MINUTE);
    assert_eq!(
        admin(&simulation.proxy, "POST", "action=start&seconds=60").status,
        200
    );
    assert_eq!(pass(&mut simulation, 10), 1);
    assert_eq!(pass(&mut simulation, MINUTE), 0);
    assert_eq!(lines(&simulation.proxy, "cause manual"), 1);

    simulation.traffic.start(SCRAPER);
    assert_eq!(pass(&mut simulation, 5 * MINUTE), 1);
    let answer = admin(&simulation.proxy, "POST", "action=end&rule=ddos").json();
    assert_eq!(answer["Rules"][0]["Override"]["Action"], "end");
    assert_eq!(pass(&mut simulation, 10 * MINUTE), 0);
    admin(&simulation.proxy, "POST", "action=auto");
    assert_eq!(pass(&mut simulation, 10), 1);
}

#[test]
fn the_route_needs_the_key_and_refuses_what_it_cannot_read() {
    let proxy = Proxy::start(labelling());
    assert_eq!(
        proxy.status(&Request::post("/.ratewall/admin/event?action=start")),
        401
    );
    for (method, query, status) in [
        ("POST", "", 400),
        ("POST", "action=start&seconds=0", 400),
        ("POST", "action=start&seconds=99999999999999999999", 400),
        ("POST", "action=start&rule=tell", 404),
        ("PUT", "action=start", 405),
        ("GET", "action=start", 200),
    ] {
        assert_eq!(
            admin(&proxy, method, query).status,
            status,
            "{method} {query}"
        );
    }
    assert_eq!(
        admin(&proxy, "GET", "").json()["Rules"][0]["Event"],
        Value::Null
    );
}

#[test]
fn the_model_stays_small_under_far_more_addresses_than_its_sample() {
    let proxy = Proxy::builder(labelling()).workers(2).start();
    by_hand(&proxy, "action=start");
    let mut largest = 0;
    for client in 0..40_000 {
        proxy.send(&Request::get(format!("/{client}")).client(address(client)));
        if client % 10_000 == 9999 {
            for _ in 0..2 {
                proxy.jump(seconds(5));
                let data = proxy.shared_data().into_iter();
                let of_model = data.filter(|(key, _)| key.contains("/anti-ddos/"));
                largest = largest.max(of_model.map(|(_, value)| value.len()).sum());
            }
        }
    }
    assert!((50_000..500_000).contains(&largest), "{largest} bytes");
}

#[test]
fn damaged_data_a_failing_host_and_a_step_back_of_the_clock_trap_nothing() {
    let (mut simulation, mut random) = (after(HOUR + MINUTE), Random::new(1));
    simulation.traffic.start(SCRAPER);
    for _ in 0..30 {
        pass(&mut simulation, 20);
        let damaged = simulation.proxy.damage("ratewall/1/anti-ddos/", |value| {
            for _ in 0..value.len().min(3) {
                let at = random.below(value.len() as u64) as usize;
                value[at] = random.number() as u8;
            }
        });
        assert!(damaged >= 4);
    }
    simulation.proxy.fail("proxy_get_shared_data");
    pass(&mut simulation, MINUTE);
    simulation.proxy.heal();
    simulation.proxy.step_back(seconds(2 * HOUR));
    simulation.traffic.stop();
    pass(&mut simulation, MINUTE);
    simulation.proxy.damage("ratewall/1/anti-ddos/", Vec::clear);
    assert_eq!(pass(&mut simulation, HOUR + MINUTE), 0);
    simulation.traffic.start(SCRAPER);
    assert_eq!(pass(&mut simulation, 5 * MINUTE), 1);
}
