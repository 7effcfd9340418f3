use std::collections::HashSet;

use ratewall_testkit::visitor::{count_tones, picture_answer};

use super::*;

fn answer_to(puzzle: &Response) -> String {
    picture_answer(SECRET, puzzle.header("x-ratewall-puzzle").unwrap())
}

#[test]
fn a_challenge_token_does_not_pass_a_captcha_until_a_puzzle_is_solved() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    assert_eq!(proxy.status(&visitor.get("/login")), 403);
    let puzzle = visitor.puzzle(&proxy, "picture");
    let typed = format!(" {} ", answer_to(&puzzle).to_lowercase());
    let person = visitor
        .clone()
        .granted(&proxy.send(&visitor.answer(&puzzle, &typed)));
    assert_eq!(proxy.status(&person.get("/login")), 200);
    assert_eq!(claims(&person).id, claims(&visitor).id);
}

#[test]
fn a_puzzle_is_only_for_a_client_that_lately_did_the_work() {
    let proxy = start(site());
    assert_refused(
        &Visitor::default().puzzle(&proxy, "picture"),
        "challenge_needed",
    );
    let visitor = solved(&proxy);
    proxy.jump(seconds(601));
    assert_refused(&visitor.puzzle(&proxy, "picture"), "challenge_needed");
}

#[test]
fn a_puzzle_has_one_attempt_on_all_workers_for_as_long_as_it_lasts() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    let (missed, hit) = (
        visitor.puzzle(&proxy, "picture"),
        visitor.puzzle(&proxy, "picture"),
    );
    assert_refused(
        &proxy.send_on(0, &visitor.answer(&missed, "AAAAA")),
        "wrong_answer",
    );
    assert_eq!(
        proxy
            .send_on(0, &visitor.answer(&hit, &answer_to(&hit)))
            .status,
        200
    );
    proxy.jump(seconds(600));
    for puzzle in [&missed, &hit] {
        assert_refused(
            &proxy.send_on(1, &visitor.answer(puzzle, &answer_to(puzzle))),
            "puzzle_used",
        );
    }
    proxy.jump(seconds(1));
    assert_refused(
        &proxy.send(&visitor.answer(&hit, &answer_to(&hit))),
        "expired",
    );
}

#[test]
fn only_the_whole_answer_is_right() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    let spoilers: [fn(&str) -> String; 3] = [
        |_| String::new(),
        |right| right[..5].into(),
        |right| format!("{right}A"),
    ];
    for spoil in spoilers {
        let puzzle = visitor.puzzle(&proxy, "picture");
        assert_refused(
            &proxy.send(&visitor.answer(&puzzle, &spoil(&answer_to(&puzzle)))),
            "wrong_answer",
        );
    }
}

#[test]
fn a_look_alike_passes_for_its_character() {
    let proxy = start(site());
    let mut misread = 0;
    for number in 0..10 {
        let visitor = Visitor::default().at(address(number)).solved(&proxy);
        let puzzle = visitor.puzzle(&proxy, "picture");
        let right = answer_to(&puzzle);
        let typed = right.replace('D', "0").replace('U', "v").replace('P', "R");
        misread += usize::from(typed != right);
        assert_eq!(proxy.status(&visitor.answer(&puzzle, &typed)), 200);
    }
    assert!(misread > 0);
}

#[test]
fn a_puzzle_is_for_its_own_site() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    let puzzle = visitor.puzzle(&proxy, "picture");
    assert_refused(
        &proxy.send(
            &visitor
                .on("example.org")
                .answer(&puzzle, &answer_to(&puzzle)),
        ),
        "invalid",
    );
}

#[test]
fn an_answer_is_in_neither_the_text_nor_the_size_of_a_puzzle() {
    let proxy = start(site());
    for medium in ["picture", "sound"] {
        let (mut answers, mut sizes) = (HashSet::new(), HashSet::new());
        for number in 0..30 {
            let puzzle = Visitor::default()
                .at(address(number))
                .solved(&proxy)
                .puzzle(&proxy, medium);
            let answer = answer_to(&puzzle);
            assert!(!format!("{puzzle:?}").contains(&answer));
            assert_eq!(puzzle.header("cache-control"), Some("no-store"));
            if medium == "sound" {
                assert_eq!(count_tones(&puzzle.body), answer);
            }
            sizes.insert((
                puzzle.body.len(),
                puzzle.header("x-ratewall-puzzle").unwrap().len(),
            ));
            answers.insert(answer);
        }
        assert!(answers.len() >= 29);
        assert_eq!(sizes.len(), 1);
    }
}

#[test]
fn the_sound_can_be_turned_off() {
    let proxy = start(edited(|site| {
        site["Settings"]["Captcha"] = json!({ "Audio": false })
    }));
    assert_refused(&solved(&proxy).puzzle(&proxy, "sound"), "invalid");
    let page = proxy.send(&Request::get("/login").header("accept", "text/html"));
    assert!(page.text().contains("id=\"listen\" data-when=\"\""));
}

fn puzzles_given(proxy: &Proxy, visitor: &Visitor, asked: usize) -> usize {
    (0..asked)
        .filter(|_| visitor.puzzle(proxy, "picture").status == 200)
        .count()
}

#[test]
fn a_client_gets_ten_puzzles_a_minute_from_wherever_it_asks() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    assert_eq!(puzzles_given(&proxy, &visitor, 100), 10);
    let refusal = visitor.clone().at("198.51.100.1").puzzle(&proxy, "sound");
    assert_refused(&refusal, "too_many_puzzles");
    assert_eq!(
        (refusal.status, refusal.header("retry-after")),
        (429, Some("60"))
    );
    assert_eq!(puzzles_given(&proxy, &solved(&proxy), 1), 1);
    proxy.advance(seconds(60));
    assert_eq!(puzzles_given(&proxy, &visitor, 1), 1);
}

#[test]
fn a_network_gets_sixty_puzzles_a_minute_however_many_identities_it_earns() {
    let proxy = start(site());
    let from =
        |address: String| puzzles_given(&proxy, &Visitor::default().at(address).solved(&proxy), 10);
    assert_eq!(
        (0..8)
            .map(|last| from(format!("2001:db8::{last}")))
            .sum::<usize>(),
        60
    );
    assert_eq!(from("2001:db8:0:1::1".into()), 10);
}

#[test]
fn a_proxy_draws_a_hundred_puzzles_a_second() {
    let proxy = start(site());
    let from = |number| {
        puzzles_given(
            &proxy,
            &Visitor::default().at(address(number)).solved(&proxy),
            10,
        )
    };
    assert_eq!((0..12).map(from).sum::<usize>(), 100);
    proxy.advance(seconds(1));
    assert_eq!(from(12), 10);
}
