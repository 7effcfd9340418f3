//! Names every public item of release 0.1.0 by the path that it had then, with its methods, fields
//! and variants. It was generated from that release's rustdoc JSON. The test is that it compiles.

#![allow(deprecated, dead_code, unused_imports)]

mod root {
    use ratewall::{Micros, SECOND};
}

mod acl {
    use ratewall::acl::{
        ActionKind, Decision, Logging, Match, Need, OnBody, Outcome, Outline, RateOutline, Reply,
        Rule, Verdict, WebAcl,
    };

    fn members() {
        let _ = (ActionKind::name, ActionKind::past_tense);
        let _ = |value: ActionKind| match value {
            ActionKind::Allow
            | ActionKind::Count
            | ActionKind::Block
            | ActionKind::Challenge
            | ActionKind::Captcha => (),
        };
        let _ = |value: Decision| match value {
            Decision::Forward { .. } | Decision::Refuse { .. } | Decision::AwaitBody { .. } => (),
        };
        let _ = |Logging {
                     max_per_second: _,
                     level: _,
                     sets_filter_state: _,
                     ..
                 }: Logging| ();
        let _ = |Match {
                     rule: _,
                     group: _,
                     outcome: _,
                     action: _,
                     instance: _,
                     ..
                 }: Match| ();
        let _ = |value: Need| match value {
            Need::Address
            | Need::Header { .. }
            | Need::AllHeaders
            | Need::Body
            | Need::Token
            | Need::Countries
            | Need::Regions
            | Need::Systems => (),
        };
        let _ = |value: OnBody| match value {
            OnBody::Stop | OnBody::Skip => (),
        };
        let _ = |Outcome {
                     overridden: _,
                     counters: _,
                     ..
                 }: Outcome| ();
        let _ = |Outline {
                     rule: _,
                     group: _,
                     actions: _,
                     rate: _,
                     needs: _,
                 }: Outline| ();
        let _ = (RateOutline::show,);
        let _ = |RateOutline {
                     policy: _,
                     counts_distinct_values: _,
                     ..
                 }: RateOutline| ();
        let _ = |Reply {
                     status: _,
                     headers: _,
                     body: _,
                     grpc_status: _,
                 }: Reply| ();
        let _ = |Rule { name: _, .. }: Rule| ();
        let _ = (
            Verdict::rate_limit_headers,
            Verdict::DEFAULT_ACTION,
            Verdict::terminating,
            Verdict::action,
            Verdict::labels,
            Verdict::outcomes,
            Verdict::counters,
        );
        let _ = |Verdict {
                     decision: _,
                     time: _,
                     matches: _,
                     default: _,
                     missing_keys: _,
                     instances: _,
                     ..
                 }: Verdict| ();
        let _ = (
            WebAcl::evaluate,
            WebAcl::log_record,
            WebAcl::outline,
            WebAcl::fingerprint_headers,
            WebAcl::route,
            WebAcl::serve,
            WebAcl::tick,
            WebAcl::leave,
            WebAcl::take_counts,
            WebAcl::gauges,
            WebAcl::has_bot_control,
        );
        let _ = |WebAcl {
                     name: _,
                     sources: _,
                     max_instances: _,
                     fleet: _,
                     body_limit: _,
                     body_wait: _,
                     inserted_headers: _,
                     counters: _,
                     logging: _,
                     is_shadow: _,
                     lists_instances: _,
                     ..
                 }: WebAcl| ();
    }
}

mod address {
    use ratewall::address::{Network, Place, SLOT_MAGIC, SLOT_VERSION, TABLES_MAGIC, Tables};

    fn members() {
        let _ = |Network {
                     asn: _,
                     organization: _,
                     first: _,
                 }: Network| ();
        let _ = |Place {
                     country: _,
                     region: _,
                 }: Place| ();
        let _ = (
            Tables::parse,
            Tables::has_countries,
            Tables::has_regions,
            Tables::has_asns,
            Tables::places_built_at,
            Tables::networks_built_at,
            Tables::lists,
            Tables::place,
            Tables::network,
        );
    }
}

mod address_lists {
    use ratewall::address::lists::{CLOUD, CRAWLERS, EXEMPT, HOSTING, List};

    fn members() {
        let _ = (List::contains, List::has_systems);
        let _ = |List {
                     name: _,
                     built_at: _,
                     ..
                 }: List| ();
    }
}

mod address_write {
    use ratewall::address::write::{ListWriter, SectionWriter};

    fn members() {
        let _ = (ListWriter::write_into,);
        let _ = |ListWriter {
                     built_at: _,
                     networks: _,
                     systems: _,
                 }: ListWriter| ();
        let _ = (
            SectionWriter::places,
            SectionWriter::networks,
            SectionWriter::add_place,
            SectionWriter::add_network,
            SectionWriter::add_alias,
            SectionWriter::is_empty,
            SectionWriter::write_into,
        );
    }
}

mod bot {
    use ratewall::bot::{GROUP, PREFIX};
}

mod config {
    use ratewall::config::{
        Environment, Loaded, MAX_BYTES, Problem, Variable, describe, evasions, load,
    };

    fn members() {
        let _ = |Environment {
                     tables: _,
                     variable: _,
                 }: Environment| ();
        let _ = |Loaded {
                     acl: _,
                     warnings: _,
                 }: Loaded| ();
        let _ = (Problem::path,);
        let _ = |Problem {
                     position: _,
                     message: _,
                     ..
                 }: Problem| ();
    }
}

mod rate {
    use ratewall::rate::Instance;

    fn members() {
        let _ = |Instance {
                     key: _,
                     standing: _,
                 }: Instance| ();
    }
}

mod rate_key {
    use ratewall::rate::key::{Key, Value};

    fn members() {
        let _ = (Key::from_bytes, Key::as_bytes, Key::values);
        let _ = |value: Value| match value {
            Value::Address { .. } | Value::Text { .. } | Value::Invalid => (),
        };
    }
}

mod request {
    use ratewall::request::{Body, Fetch, Headers, Request, Sources};

    fn members() {
        let _ = |Body {
                     prefix: _,
                     oversize: _,
                 }: Body| ();
        let _ = (
            Headers::from_bytes,
            Headers::as_bytes,
            Headers::text_size,
            Headers::iter,
            Headers::values,
        );
        let _ = (
            Request::client,
            Request::country,
            Request::asn,
            Request::new,
            Request::fetched,
            Request::set_body,
            Request::headers,
            Request::header,
            Request::method,
            Request::path,
            Request::query,
            Request::fragment,
            Request::host,
            Request::cookies,
            Request::is_grpc,
        );
        let _ = (Sources::tables,);
    }
}

mod request_encoding {
    use ratewall::request::encoding::{base64, base64_digit, hex, number, push_char, to_utf8};
}

mod store {
    use ratewall::store::{
        Entry, Health, InMemory, Ledger, Shared, Standing, Store, TICK, Unavailable, Window,
    };

    fn members() {
        let _ = |Entry {
                     value: _,
                     version: _,
                 }: Entry| ();
        let _ = |Health {
                     evictions: _,
                     damaged_shards: _,
                     contention: _,
                     queue_messages: _,
                 }: Health| ();
        let _ = |Standing {
                     count: _,
                     passed: _,
                     banned: _,
                     clear_at: _,
                 }: Standing| ();
        let _ = (
            Store::call_relay,
            Store::take_answer,
            Store::take_fleet_health,
            Store::limited,
            Store::release,
            Store::new,
            Store::tick,
            Store::leave,
            Store::take_health,
            Store::instances,
        );
        let _ = (
            Window::length,
            Window::stamp,
            Window::after,
            Window::slots_in,
        );
        let _ = |Window {
                     seconds: _,
                     fixed: _,
                 }: Window| ();
    }
}

mod store_fleet {
    use ratewall::store::fleet::{
        CALL_TIMEOUT, Call, Failure, FleetHealth, FleetKey, Item, LANES, LEAST_KEY_BYTES, Lane,
        LaneCall, LaneReply, MAX_CALL_BYTES, MAX_REPLY_BYTES, Membership, Nonce, Read, Reply,
        Round, SYNC_PATH, Storage, Unreadable, Write,
    };

    fn members() {
        let _ = (Call::seal, Call::open);
        let _ = |Call {
                     sender: _,
                     lanes: _,
                 }: Call| ();
        let _ = |value: Failure| match value {
            Failure::NotSent
            | Failure::NoAnswer
            | Failure::Status { .. }
            | Failure::Unreadable
            | Failure::Partial => (),
        };
        let _ = |FleetHealth {
                     syncs: _,
                     failures: _,
                     dropped: _,
                     is_connected: _,
                     backlog: _,
                 }: FleetHealth| ();
        let _ = (FleetKey::new, FleetKey::id);
        let _ = |value: Item| match value {
            Item::Head | Item::Board { .. } | Item::Bucket { .. } | Item::Sender { .. } => (),
        };
        let _ = (Lane::LEAST_INSTANCES, Lane::new);
        let _ = |LaneCall {
                     cursor: _,
                     clock: _,
                     batch: _,
                 }: LaneCall| ();
        let _ = |LaneReply {
                     now: _,
                     cursor: _,
                     is_counted: _,
                     notices: _,
                 }: LaneReply| ();
        let _ = |Membership { cluster: _, key: _ }: Membership| ();
        let _ = |Read { now: _, values: _ }: Read| ();
        let _ = (Reply::seal, Reply::open);
        let _ = |Round {
                     replies: _,
                     updates: _,
                     repeats: _,
                     evictions: _,
                 }: Round| ();
        let _ = |value: Unreadable| match value {
            Unreadable::Version | Unreadable::Key | Unreadable::Malformed => (),
        };
        let _ = |Write {
                     item: _,
                     value: _,
                     lifetime: _,
                 }: Write| ();
    }
}
