//! The relay, Redis, roots and clocks fail, and no request notices.

use ratewall_testkit::harness::Level;

use super::*;

fn limit_of_30() -> Fleet {
    Fleet::of([acl::ip_limit("rate", 30, 3600)])
}

/// The thread that calls the relay.
fn calling_thread(fleet: &Fleet, proxy: usize) -> usize {
    let found = Rc::new(RefCell::new(None));
    let noted = found.clone();
    fleet.proxies[proxy].before_host_call(move |_, call| {
        if call.name == "proxy_http_call" {
            noted.replace(Some(call.thread));
        }
    });
    while found.borrow().is_none() {
        fleet.advance(STEP);
    }
    fleet.proxies[proxy].heal();
    found.take().unwrap()
}

/// <https://github.com/curiefense/curiefense/issues/642>
#[test]
fn in_any_outage_own_limits_hold_and_it_is_reported_once_and_caught_up_exactly() {
    use Fault::*;
    for (fault, reason) in [
        (Gone, "did not answer"),
        (NoRedis, "cannot reach Redis"),
        (LostReply, "did not answer"),
        (TooSlow, "did not answer"),
        (Nonsense, "does not come from a relay"),
        (CutShort, "does not come from a relay"),
        (OldReply, "does not come from a relay"),
        (HalfOfRedis, "part of Redis"),
    ] {
        let fleet = limit_of_30();
        let proxy = &fleet.proxies[0];
        assert_eq!(fleet.spread(&client(1), 9, STEP * 5), 9);
        assert_eq!(proxy.metric("ratewall.fleet.connected"), 1);
        fleet.set(fault);
        assert_eq!(fleet.spread(&client(1), 20, STEP * 15), 20);
        assert_eq!(proxy.admitted(&client(2), 40), 30);
        assert_eq!(proxy.metric("ratewall.fleet.connected"), 0);
        assert!(proxy.metric("ratewall.fleet.failures") > 0);

        fleet.set(None);
        fleet.advance(seconds(3));
        assert_eq!(proxy.metric("ratewall.fleet.connected"), 1);
        assert_eq!(fleet.statuses(&client(2)), [403; 3], "{fault:?}");
        fleet.assert_one_left(&client(1));
        let warnings = proxy.log_lines_from(Level::Warn);
        assert!(
            matches!(&warnings[..], [it] if it.contains(reason)),
            "{warnings:?}"
        );
        assert!(proxy.log().contains("shared again"));
    }
}

#[test]
fn a_batch_that_arrives_twice_counts_once() {
    let fleet = limit_of_30();
    fleet.set(Fault::Repeated);
    assert_eq!(fleet.spread(&client(1), 29, STEP * 5), 29);
    fleet.advance(HALF_A_SECOND);
    fleet.assert_one_left(&client(1));
    assert!(fleet.relay.borrow().repeats > 10);
}

#[test]
fn counts_from_a_long_outage_keep_their_age() {
    let fleet = Fleet::of([acl::ip_limit("rate", 30, 600)]);
    fleet.set(Fault::Gone);
    assert_eq!(fleet.spread(&client(1), 60, STEP), 60);
    fleet.leap(seconds(400));
    assert_eq!(fleet.spread(&client(1), 29, STEP), 29);
    fleet.leap(seconds(250));
    fleet.set(Fault::None);
    fleet.advance(seconds(2));
    fleet.assert_one_left(&client(1));
}

#[test]
fn a_flood_during_an_outage_pushes_only_itself_out_of_the_backlog() {
    let rule = |number| acl::ip_limit(&format!("rule{number}"), 30, 3600);
    let fleet = Fleet::of((0..8).map(rule));
    let proxy = &fleet.proxies[0];
    fleet.set(Fault::Gone);
    fleet.advance(seconds(1));
    assert_eq!(proxy.admitted(&client(0), 30), 30);
    for number in 1..=12_000 {
        assert!(proxy.send(&client(number)).passed());
        if number % 1000 == 0 {
            fleet.advance(millis(200));
            assert!(proxy.metric("ratewall.fleet.backlog") <= 65_536);
        }
    }
    fleet.advance(millis(200));
    assert_eq!(proxy.queued_size(), 0);
    assert!(proxy.metric("ratewall.fleet.dropped") > 0);
    fleet.set(Fault::None);
    fleet.advance(seconds(2));
    assert_eq!(proxy.metric("ratewall.fleet.backlog"), 0);
    assert_eq!(fleet.proxies[1].status(&client(0)), 403);
}

#[test]
fn when_the_calling_root_dies_the_next_sends_its_batch_again_and_it_counts_once() {
    for fault in [Fault::LostReply, Fault::Gone] {
        let fleet = limit_of_30();
        let (proxy, dying) = (&fleet.proxies[0], calling_thread(&fleet, 0));
        fleet.set(fault);
        proxy.statuses(&client(1), 10);
        // So that one batch holds them all: what waits behind it dies with its root.
        let others = (0..proxy.workers()).filter(|thread| *thread != dying);
        others.for_each(|thread| proxy.tick_on(thread));
        fleet.advance(seconds(1));
        let waiting = proxy.metric("ratewall.fleet.backlog");
        assert_eq!(waiting, 0, "{fault:?}");
        proxy.kill(dying);
        fleet.set(Fault::None);
        assert_eq!(fleet.spread(&client(1), 19, STEP), 19);
        fleet.advance(seconds(2));
        assert_ne!(calling_thread(&fleet, 0), dying);
        fleet.assert_one_left(&client(1));
    }
}

#[test]
fn reloads_in_the_middle_of_calls_and_outages_lose_and_repeat_nothing() {
    let fleet = limit_of_30();
    for number in 0..29 {
        fleet.set([Fault::None, Fault::LostReply, Fault::Gone][number / 5 % 3]);
        let proxy = &fleet.proxies[number % 3];
        assert_eq!(proxy.status(&client(1)), 200);
        fleet.advance(STEP * (number as u32 % 23));
        proxy.reload(fleet::member(acl::of([acl::ip_limit("rate", 30, 3600)])));
    }
    fleet.set(Fault::None);
    fleet.advance(seconds(2));
    fleet.assert_one_left(&client(1));
}

#[test]
fn a_clock_that_steps_harms_no_other_proxy() {
    for is_back in [true, false] {
        let fleet = Fleet::of([banning(30, 3600, 60)]);
        assert_eq!(fleet.spread(&client(1), 20, STEP * 5), 20);
        fleet.advance(HALF_A_SECOND);
        if is_back {
            fleet.proxies[2].step_back(seconds(86_400))
        } else {
            fleet.proxies[2].skip(seconds(86_400))
        }
        fleet.advance(seconds(2));
        assert_eq!(fleet.spread(&client(1), 9, STEP * 5), 9);
        fleet.advance(HALF_A_SECOND);
        fleet.assert_one_left(&client(1));
        fleet.leap(seconds(61));
        assert_eq!(fleet.statuses(&client(1)), [200; 3]);
    }
}

#[test]
fn damaged_shared_data_and_failing_host_calls_are_recovered_from() {
    let fleet = limit_of_30();
    let (proxy, mut random) = (&fleet.proxies[0], Random::new(1));
    for _ in 0..30 {
        proxy.send(&client(2));
        let damaged = proxy.damage("ratewall/1/fleet/", |value| {
            let kept = random.below(value.len() as u64 + 1) as usize;
            let lost = value.len() - kept;
            value.splice(kept.., random.bytes(lost));
        });
        assert!(damaged > 0);
        fleet.advance(STEP * 13);
    }
    for call in ["http_call", "get_buffer_bytes", "dequeue_shared_queue"] {
        proxy.fail(&format!("proxy_{call}"));
        assert_eq!(proxy.status(&client(3)), 200);
        fleet.advance(seconds(1));
        proxy.heal();
    }
    fleet.advance(seconds(3));
    assert_eq!(fleet.spread(&client(1), 29, STEP), 29);
    fleet.advance(HALF_A_SECOND);
    fleet.assert_one_left(&client(1));
}
