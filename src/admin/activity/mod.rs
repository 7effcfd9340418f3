//! `top`: the heaviest addresses, networks, paths and user agents, and requests over time.
//!
//! Each root keeps its own figures, and writes nothing until an operator asks. The question is put
//! in shared data, each root adds its figures to a [`Board`] there at its next tick, and the answer
//! is sent once all have had time for that.

mod board;
mod recent;
mod sketch;

use serde_json::{Value, json};
use siphasher::sip::SipHasher13;

use super::job::{Job, Step, later};
use super::{Call, Failure, Served};
use crate::acl::{Verdict, WebAcl};
use crate::request::Request;
use crate::store::{Store, TICK, Unavailable};
use crate::wire;
use crate::{Micros, SECOND, json_line};
use board::{Board, Counts, heaviest_first};
pub(super) use recent::path_start;
use recent::{Recent, SERIES_SECONDS};

/// Long enough for every root to have ticked.
pub(super) const GATHERING: Micros = 3 * TICK;
/// How long the keys of a root that has left, as at a reload, are still shown.
const AFTERLIFE: Micros = 60 * SECOND;
const ROWS: usize = 100;

#[derive(Default)]
pub(super) struct Activity {
    recent: Recent,
    /// The time of the latest question that this root has seen.
    seen: Micros,
}

/// A key of shared data for this web ACL.
pub(super) fn shared_key(acl: &WebAcl, what: &str) -> String {
    format!(
        "ratewall/1/{what}/{:x}",
        SipHasher13::new().hash(acl.table_name().as_bytes())
    )
}

impl Activity {
    pub(super) fn note(&mut self, request: &Request, verdict: Option<&Verdict>) {
        self.recent.note(request, verdict);
    }

    pub(super) fn tick(
        &mut self,
        acl: &WebAcl,
        store: &mut Store,
        now: Micros,
    ) -> Result<(), Unavailable> {
        self.recent.tick(store.shared(), now)?;
        self.answer(acl, store, now)
    }

    fn answer(&mut self, acl: &WebAcl, store: &mut Store, now: Micros) -> Result<(), Unavailable> {
        let asked = question(acl, store)?;
        if std::mem::replace(&mut self.seen, asked) == asked || now.abs_diff(asked) > SECOND {
            return Ok(());
        }
        self.add_to("top", acl, store, |board| board.begin(asked))
    }

    pub(super) fn leave(
        &mut self,
        acl: &WebAcl,
        store: &mut Store,
        now: Micros,
    ) -> Result<(), Unavailable> {
        // An open question has already taken the figures of those that left before it.
        self.answer(acl, store, now)?;
        self.add_to("top-left", acl, store, |board| {
            if now.abs_diff(board.time) > AFTERLIFE {
                (board.time, board.tables) = (now, Default::default());
            }
        })
    }

    fn add_to(
        &self,
        what: &str,
        acl: &WebAcl,
        store: &mut Store,
        prepare: impl Fn(&mut Board),
    ) -> Result<(), Unavailable> {
        // A root that has only tried the rules must write nothing, not even a hash key.
        if !self.recent.has_seen_requests() {
            return Ok(());
        }
        acl.logging.redaction.share_key(store);
        let own = self.recent.board(&acl.logging.redaction);
        let added = store.shared().update(&shared_key(acl, what), |stored| {
            let mut board = Board::decode(stored);
            prepare(&mut board);
            board.add(&own);
            board.encode()
        });
        added.map(drop)
    }
}

/// When an operator last asked.
fn question(acl: &WebAcl, store: &Store) -> Result<Micros, Unavailable> {
    let stored = store.shared().get(&shared_key(acl, "top-asked"))?.value;
    Ok(wire::take_hash(&mut &stored[..]).unwrap_or(0))
}

impl Call<'_> {
    pub(super) fn top(&mut self) -> Result<Served, Failure> {
        let (now, shared) = (self.now, self.store.shared());
        let mut left = Board::decode(&shared.get(&shared_key(self.acl, "top-left"))?.value);
        if now.abs_diff(left.time) > AFTERLIFE {
            left.tables = Default::default();
        }
        // A question that is still open is shared, or its answer would never be complete.
        let mut is_open = false;
        shared.update(&shared_key(self.acl, "top-asked"), |mut stored| {
            is_open =
                wire::take_hash(&mut stored).is_some_and(|asked| now.abs_diff(asked) < GATHERING);
            (!is_open).then(|| now.to_le_bytes().into())
        })?;
        if !is_open {
            shared.update(&shared_key(self.acl, "top"), |stored| {
                let mut board = Board::decode(stored);
                board.begin(now);
                board.add(&left);
                board.encode()
            })?;
        }
        Ok(later(Gathering { began: now }))
    }
}

struct Gathering {
    began: Micros,
}

impl Job for Gathering {
    fn step(
        &mut self,
        Step {
            admin,
            acl,
            store,
            now,
        }: Step,
    ) -> Result<Option<String>, Failure> {
        let asked = question(acl, store)?;
        match now {
            Some(now) if now.abs_diff(asked) < GATHERING && now.abs_diff(self.began) < SECOND => {
                return Ok(None);
            }
            Some(_) => {}
            None => admin.activity.borrow_mut().answer(acl, store, self.began)?,
        }
        let board = Board::decode(&store.shared().get(&shared_key(acl, "top"))?.value);
        let row = |(key, counts): (String, Counts)| json!({ "key": key, "requests": counts.requests, "refused": counts.refused });
        let [ip, network, path, agent] = board.tables.map(|table| {
            heaviest_first(table)
                .into_iter()
                .take(ROWS)
                .map(row)
                .collect::<Value>()
        });
        let recent = board
            .series
            .iter()
            .filter(|((start, _), _)| (self.began / SECOND).abs_diff(*start) <= SERIES_SECONDS);
        let series = Vec::from_iter(
            recent.map(|((start, rule), it)| (start, rule, it.requests, it.refused)),
        );
        Ok(Some(json_line::to_string(&json!({
            "Top": { "ip": ip, "network": network, "path": path, "agent": agent },
            "Series": series,
            "Time": self.began / SECOND,
            "Shadow": acl.is_shadow,
        }))))
    }
}
