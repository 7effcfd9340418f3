//! What the CPU benchmark compares with an Envoy that has no filter.

use ratewall_fit::Deployment;
use ratewall_testkit::{module_path, prelude::*};

use crate::{
    cpu::{CLIENTS, Case, Setup},
    filters::{
        WINDOW, fitted, ip_rules_by_path, local_ratelimit, one_ip_rule, prefixes, ratewall,
        with_module,
    },
    floor,
    load::browser_request,
    token,
};

pub const ALL: &[Case] = &[
    Case {
        name: "cpu/local-ratelimit-1",
        about: "`local_ratelimit`, 1 rule by address",
        setup: || Setup::limiting(local_ratelimit(&[])),
    },
    Case {
        name: "cpu/local-ratelimit-10",
        about: "`local_ratelimit`, 10 rules by path, 3 count",
        setup: || Setup::limiting(local_ratelimit(&prefixes(10, 3))),
    },
    Case {
        name: "cpu/local-ratelimit-50",
        about: "`local_ratelimit`, 50 rules by path, 3 count",
        setup: || Setup::limiting(local_ratelimit(&prefixes(50, 3))),
    },
    Case {
        name: "cpu/floor-empty",
        about: "a hand-written module with one empty callback",
        setup: || floor::with_calls(0),
    },
    Case {
        name: "cpu/floor-callbacks",
        about: "the same with all seven callbacks",
        setup: || {
            floor::setup(floor::Parts {
                calls: 0,
                has_all_callbacks: true,
            })
        },
    },
    Case {
        name: "cpu/floor-time",
        about: "one callback that reads the time",
        setup: || floor::with_calls(1),
    },
    Case {
        name: "cpu/floor-address",
        about: "and the client's address",
        setup: || floor::with_calls(2),
    },
    Case {
        name: "cpu/floor",
        about: "and reads and writes shared data, as 1 rule by address does",
        setup: || floor::with_calls(4),
    },
    Case {
        name: "cpu/floor-path",
        about: "and reads the headers, as rules by path do",
        setup: || floor::with_calls(5),
    },
    Case {
        name: "cpu/no-rules",
        about: "no rules",
        setup: || Setup::new(ratewall(acl::of([]))),
    },
    Case {
        name: "cpu/rate-1",
        about: "1 rule by address",
        setup: || Setup::limiting(ratewall(one_ip_rule())),
    },
    Case {
        name: "cpu/rate-1-admin",
        about: "the same, with an admin key, and so with `top`",
        setup: || {
            let settings = json!({ "Settings": { "Admin": { "Key": crate::admin::KEY } } });
            Setup::limiting(ratewall(acl::with(one_ip_rule(), settings)))
        },
    },
    Case {
        name: "cpu/rate-1-keep-counts",
        about: "the same, with `KeepCounts`, as the short form has it",
        setup: || {
            let mut rules = one_ip_rule();
            rules["Rules"][0]["Statement"]["RateBasedStatement"]["KeepCounts"] = true.into();
            Setup::limiting(ratewall(rules))
        },
    },
    Case {
        name: "cpu/rate-1-huge",
        about: "the same, with a limit of a billion",
        setup: || Setup {
            check: |envoy| assert!(envoy.metric("ratewall.instances") > Some(0)),
            ..Setup::new(ratewall(acl::of([acl::ip_limit(
                "rate",
                1_000_000_000,
                WINDOW,
            )])))
        },
    },
    Case {
        name: "cpu/rate-1-packed",
        about: "1 rule by address, in the module of `pack --fit`",
        setup: || {
            let module = fitted(&module_path(), &one_ip_rule(), Deployment::Unknown);
            Setup::limiting(with_module(&module, one_ip_rule()))
        },
    },
    Case {
        name: "cpu/rate-1-whole",
        about: "1 rule by address, in the whole module",
        setup: || Setup::limiting(with_module(&module_path(), one_ip_rule())),
    },
    Case {
        name: "cpu/rate-1-million",
        about: "the same, with a million clients",
        setup: || Setup {
            clients: 10 * CLIENTS,
            request: Box::new(|number| browser_request(number % (10 * CLIENTS))),
            ..Setup::limiting(ratewall(one_ip_rule()))
        },
    },
    Case {
        name: "cpu/fleet",
        about: "1 rule by address, in a fleet",
        setup: crate::fleet::cpu,
    },
    Case {
        name: "cpu/rate-10",
        about: "10 rules by path, 3 count",
        setup: || Setup::limiting(ratewall(ip_rules_by_path(&prefixes(10, 3)))),
    },
    Case {
        name: "cpu/rate-50",
        about: "50 rules by path, 3 count",
        setup: || Setup::limiting(ratewall(ip_rules_by_path(&prefixes(50, 3)))),
    },
    Case {
        name: "cpu/unmatched-50",
        about: "50 rules by path, none matches",
        setup: || Setup::new(ratewall(ip_rules_by_path(&prefixes(50, 0)))),
    },
    Case {
        name: "cpu/unmatched-text-5",
        about: "5 rules on 5 decoded fields, none matches",
        setup: || Setup::new(ratewall(crate::filters::text_rules(5))),
    },
    Case {
        name: "cpu/unmatched-text-50",
        about: "50 rules on the same 5 fields, none matches",
        setup: || Setup::new(ratewall(crate::filters::text_rules(50))),
    },
    Case {
        name: "cpu/bots",
        about: "Bot Control's common level",
        setup: || crate::bots::common_level(acl::of([])),
    },
    Case {
        name: "cpu/bots-new-agents",
        about: "the same, with a new user agent in each request",
        setup: crate::bots::new_agents,
    },
    Case {
        name: "cpu/bots-rate-10",
        about: "the common level and 10 rules by path, 3 count",
        setup: || crate::bots::common_level(ip_rules_by_path(&prefixes(10, 3))),
    },
    Case {
        name: "cpu/managed",
        about: "the managed groups Common, KnownBadInputs and SQLi",
        setup: crate::managed::three_groups,
    },
    Case {
        name: "cpu/managed-cookies",
        about: "the same, with 7 more headers and 3 cookies",
        setup: crate::managed::three_groups_with_cookies,
    },
    Case {
        name: "cpu/managed-json",
        about: "those, Linux and Unix, on 6.4 KB of short JSON strings",
        setup: || crate::managed::five_groups_with_json(6400),
    },
    Case {
        name: "cpu/managed-json-64k",
        about: "the same on 64 KB",
        setup: || crate::managed::five_groups_with_json(64_000),
    },
    Case {
        name: "cpu/flood",
        about: "refusing one client's flood",
        setup: || Setup {
            request: Box::new(|_| browser_request(0)),
            status: 403,
            ..Setup::new(ratewall(acl::of([acl::ip_limit("rate", 0, 300)])))
        },
    },
    Case {
        name: "cpu/challenge-unreached",
        about: "1 rule by address, whose challenge nobody reaches",
        setup: token::unreached,
    },
    Case {
        name: "cpu/token-check",
        about: "checking a token in every request",
        setup: token::checked,
    },
    Case {
        name: "cpu/challenge-issue",
        about: "issuing a challenge to every request",
        setup: token::issued,
    },
    Case {
        name: "cpu/flood-filter-state",
        about: "refusing a flood, with `Logging.FilterState`",
        setup: || {
            let settings = json!({ "Settings": { "Logging": { "FilterState": true } } });
            let rules = acl::of([acl::ip_limit("rate", 0, 300)]);
            Setup {
                request: Box::new(|_| browser_request(0)),
                status: 403,
                ..Setup::new(ratewall(acl::with(rules, settings)))
            }
        },
    },
    Case {
        name: "cpu/rate-1-headers",
        about: "1 rule by address, with `RateLimitHeaders`",
        setup: || {
            let settings = json!({ "Settings": { "RateLimitHeaders": {} } });
            Setup::limiting(ratewall(acl::with(one_ip_rule(), settings)))
        },
    },
    Case {
        name: "cpu/bots-targeted",
        about: "Bot Control's targeted level, without tokens",
        setup: crate::targeted::without_tokens,
    },
    Case {
        name: "cpu/bots-targeted-tokens",
        about: "the same, with tokens",
        setup: crate::targeted::with_tokens,
    },
    Case {
        name: "cpu/anti-ddos",
        about: "the anti-DDoS group and 10 rules by path, 3 count",
        setup: || crate::anti_ddos::with(ip_rules_by_path(&prefixes(10, 3))),
    },
    Case {
        name: "cpu/tls-local-ratelimit-1",
        about: "`local_ratelimit`, 1 rule by address, with TLS and an origin",
        setup: || Setup::limiting(local_ratelimit(&[])).with_tls(),
    },
    Case {
        name: "cpu/tls-rate-1",
        about: "1 rule by address, with TLS and an origin",
        setup: || Setup::limiting(ratewall(one_ip_rule())).with_tls(),
    },
    Case {
        name: "cpu/tls-rate-1-whole",
        about: "the same, in the whole module",
        setup: || Setup::limiting(with_module(&module_path(), one_ip_rule())).with_tls(),
    },
    Case {
        name: "cpu/two-workers",
        about: "1 rule by address, two workers",
        setup: || Setup {
            workers: 2,
            ..Setup::limiting(ratewall(one_ip_rule()))
        },
    },
];
