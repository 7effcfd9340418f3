//! `refusals`: why a client was refused lately.
//!
//! A root collects refusals until its next tick, and then adds them to [`SEGMENTS`] values of shared
//! data, picked by a keyed hash of the client. A client has at most [`KEPT_OF_CLIENT`] there, so its
//! flood pushes out only its own.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use ipnet::IpNet;
use serde_json::json;
use siphasher::sip::SipHasher13;

use super::activity::{GATHERING, path_start, shared_key};
use super::address_bans::{range, shown};
use super::instance_key::readings;
use super::job::{Job, Step, later};
use super::{Admin, Call, Failure, Served, rate_rules};
use crate::acl::{ActionKind, Decision, RuleKind, Verdict, WebAcl};
use crate::address::embedded::client_network;
use crate::page::request_id;
use crate::rate::Instance;
use crate::request::Request;
use crate::store::address_bans::{AddressBan, key_of, network_of};
use crate::store::{Store, Unavailable};
use crate::wire;
use crate::{Micros, SECOND, json_line};

const VERSION: u8 = 1;
/// Together these hold 32,768 refusals, in about 12 MB.
const SEGMENTS: u64 = 512;
const KEPT_IN_SEGMENT: usize = 64;
const KEPT_OF_CLIENT: usize = 16;
/// These two bound a tick's work. Past them, refusals are not kept.
const CLIENTS_IN_TICK: usize = 32;
const REFUSALS_IN_TICK: usize = 128;
const SEGMENTS_IN_STEP: u64 = 32;
const MAX_FOUND: usize = 100;

/// One root's refusals since its last tick, by the client's IPv4 address or IPv6 /64.
#[derive(Default)]
pub(super) struct Refusals {
    by_client: BTreeMap<Option<IpAddr>, VecDeque<Refusal>>,
    count: usize,
}

/// It is redacted and written out only if it is still there at the tick, which few of a flood's are.
struct Refusal {
    time: Micros,
    client: Option<IpAddr>,
    request_id: String,
    method: Vec<u8>,
    path: Vec<u8>,
    rule: String,
    action: ActionKind,
    /// `None` in shadow.
    status: Option<u16>,
    /// With its rule's id, and the limit that it has passed.
    instance: Option<(Instance, u64, Option<u64>)>,
    address_ban: Option<Box<AddressBan>>,
}

/// A refusal in a segment.
struct Stored<'a> {
    /// Empty if it had no address.
    client: &'a [u8],
    request_id: &'a [u8],
    instance_id: &'a [u8],
    time: Micros,
    json: &'a [u8],
}

fn one_client(address: IpAddr) -> IpAddr {
    client_network(address, 64).0
}

impl Refusals {
    pub(super) fn note(&mut self, request: &Request, verdict: &Verdict) {
        if verdict.action() == ActionKind::Allow {
            return;
        }
        let client = request.client().map(one_client);
        if self.by_client.len() >= CLIENTS_IN_TICK && !self.by_client.contains_key(&client) {
            return;
        }
        let own = self.by_client.entry(client).or_default();
        if own.len() == KEPT_OF_CLIENT || self.count >= REFUSALS_IN_TICK && !own.is_empty() {
            own.pop_front();
        } else {
            self.count += 1;
        }
        own.push_back(Refusal::of(request, verdict));
    }

    pub(super) fn flush(
        &mut self,
        admin: &Admin,
        acl: &WebAcl,
        store: &mut Store,
    ) -> Result<(), Unavailable> {
        for (client, refusals) in std::mem::take(self).by_client {
            acl.logging.redaction.share_key(store);
            let mut new = vec![VERSION];
            refusals
                .iter()
                .rev()
                .for_each(|refusal| refusal.encode(admin, acl, &mut new));
            let key = segment_key(acl, segment_of(client, store)?);
            store.shared().update(&key, |old| {
                let (mut out, mut of_client) = (vec![VERSION], 0);
                let has_room = |stored: &Stored| {
                    let is_own =
                        network_of(stored.client).map(|it| one_client(it.addr())) == client;
                    of_client += usize::from(is_own);
                    !is_own || of_client <= KEPT_OF_CLIENT
                };
                let newest_first = entries(&new).chain(entries(old));
                newest_first
                    .filter(has_room)
                    .take(KEPT_IN_SEGMENT)
                    .for_each(|it| it.encode(&mut out));
                Some(out)
            })?;
        }
        Ok(())
    }
}

impl Refusal {
    #[inline(never)]
    fn of(request: &Request, verdict: &Verdict) -> Self {
        let ending = verdict.terminating().filter(|_| verdict.default.is_none());
        let instance = ending.and_then(|ending| {
            let (RuleKind::Rate(statement, _), Some(instance)) =
                (&ending.rule.kind, &ending.instance)
            else {
                return None;
            };
            let tier = instance
                .standing
                .passed
                .and_then(|tier| verdict.policy_of(statement).thresholds.get(tier));
            Some((
                instance.clone(),
                statement.policy.id,
                tier.map(|tier| tier.limit),
            ))
        });
        Self {
            time: verdict.time,
            client: request.client(),
            request_id: request_id(request),
            method: request
                .method()
                .unwrap_or_default()
                .iter()
                .take(16)
                .copied()
                .collect(),
            path: path_start(request.path().unwrap_or_default()).into(),
            rule: match ending {
                None => Verdict::DEFAULT_ACTION.into(),
                Some(it) => {
                    it.group
                        .map_or(String::new(), |group| format!("{}/", group.name))
                        + &it.rule.name
                }
            },
            action: verdict.action(),
            status: match &verdict.decision {
                Decision::Refuse(reply) => Some(reply.status),
                _ => None,
            },
            instance,
            address_ban: verdict.address_ban.clone(),
        }
    }

    fn encode(&self, admin: &Admin, acl: &WebAcl, out: &mut Vec<u8>) {
        let redaction = &acl.logging.redaction;
        let counted = self.instance.as_ref().and_then(|(instance, id, limit)| {
            Some((
                instance,
                rate_rules(acl).find(|rule| rule.statement.policy.id == *id)?,
                limit,
            ))
        });
        let counted = counted.as_ref();
        let instance_id = counted.map(|(it, rule, _)| admin.instance_id(rule, it.key.as_bytes()));
        let (standing, ban) = (
            counted.map(|(it, ..)| it.standing),
            self.address_ban.as_ref(),
        );
        let until = standing.map(|it| it.clear_at).or(ban.map(|ban| ban.until));
        let json = json_line::to_string(&json!({
            "Time": self.time / SECOND,
            "Client": self.client,
            "RequestId": self.request_id,
            "Method": String::from_utf8_lossy(&self.method),
            "Path": String::from_utf8_lossy(&redaction.path(&self.path)),
            "Rule": self.rule,
            "Action": self.action.name(),
            "Status": self.status,
            "Key": counted.map(|(it, rule, _)| redaction.key(&rule.statement.parts, &it.key)),
            "Id": instance_id,
            "Count": standing.map(|it| it.count),
            "Limit": counted.and_then(|(.., limit)| **limit),
            "Banned": standing.is_some_and(|it| it.banned) || ban.is_some(),
            "Until": until.filter(|until| *until > 0).map(|until| until.div_ceil(SECOND)),
            "Range": ban.map(|ban| shown(ban.network)),
            "Reason": ban.map(|ban| &ban.reason),
        }));
        let stored = Stored {
            client: &self.client.map(|it| key_of(it.into())).unwrap_or_default(),
            request_id: self.request_id.as_bytes(),
            instance_id: instance_id.as_deref().unwrap_or_default().as_bytes(),
            time: self.time,
            json: json.as_bytes(),
        };
        stored.encode(out);
    }
}

impl Stored<'_> {
    fn encode(&self, out: &mut Vec<u8>) {
        wire::put(out, self.time);
        for part in [self.client, self.request_id, self.instance_id, self.json] {
            wire::put_bytes(out, part);
        }
    }
}

/// The newest first, up to any damage.
fn entries(segment: &[u8]) -> impl Iterator<Item = Stored<'_>> {
    let mut rest = segment.strip_prefix(&[VERSION]).unwrap_or_default();
    std::iter::from_fn(move || {
        Some(Stored {
            time: wire::take(&mut rest)?,
            client: wire::take_bytes(&mut rest)?,
            request_id: wire::take_bytes(&mut rest)?,
            instance_id: wire::take_bytes(&mut rest)?,
            json: wire::take_bytes(&mut rest)?,
        })
    })
}

fn segment_of(client: Option<IpAddr>, store: &mut Store) -> Result<u64, Unavailable> {
    let hasher = SipHasher13::new_with_key(&store.derived_key("refusals")?);
    Ok(hasher.hash(&client.map(|it| key_of(it.into())).unwrap_or_default()) % SEGMENTS)
}

fn segment_key(acl: &WebAcl, number: u64) -> String {
    shared_key(acl, &format!("refusals/{number:x}"))
}

enum Wanted {
    From(IpNet),
    RequestId(Vec<u8>),
    InstanceIds(Vec<Vec<u8>>),
    Any,
}

/// A walk through all segments.
struct Search {
    wanted: Wanted,
    began: Micros,
    next_segment: u64,
    found: Vec<(Micros, String)>,
}

impl Call<'_> {
    pub(super) fn refusals(&mut self) -> Result<Served, Failure> {
        let wanted = match (
            self.parameter("address"),
            self.parameter("id"),
            self.parameter("rule"),
        ) {
            (Some(address), None, None) => Wanted::From(range(&address)?),
            (None, Some(id), None) if !id.is_empty() => Wanted::RequestId(id),
            (None, None, Some(_)) => {
                let rule = self.rule()?;
                let values = self.key_values(&rule)?;
                let keys = readings(&rule, &values)
                    .into_iter()
                    .chain(rule.key_of_request_with(&values));
                let ids = keys.map(|key| self.admin.instance_id(&rule, key.as_bytes()).into());
                Wanted::InstanceIds(ids.chain(values.first().cloned()).collect())
            }
            (None, None, None) => Wanted::Any,
            _ => {
                return Err(Failure(
                    400,
                    "give one of ?address=, ?id= and ?rule= with a key",
                ));
            }
        };
        Ok(later(Search {
            wanted,
            began: self.now,
            next_segment: 0,
            found: Vec::new(),
        }))
    }
}

impl Wanted {
    fn matches(&self, stored: &Stored) -> bool {
        match self {
            Self::From(network) => network_of(stored.client).is_some_and(|client| {
                let is_one_address = network.prefix_len() == network.max_prefix_len();
                network.contains(&client)
                    || is_one_address && one_client(client.addr()) == one_client(network.addr())
            }),
            Self::RequestId(id) => id == stored.request_id,
            Self::InstanceIds(ids) => {
                !stored.instance_id.is_empty() && ids.iter().any(|id| id == stored.instance_id)
            }
            Self::Any => true,
        }
    }
}

impl Job for Search {
    fn step(
        &mut self,
        Step {
            acl, store, now, ..
        }: Step,
    ) -> Result<Option<String>, Failure> {
        // Other roots may hold refusals from just before the question.
        if now.is_some_and(|now| now.abs_diff(self.began) < GATHERING / 2) {
            return Ok(None);
        }
        let end = self.next_segment + SEGMENTS_IN_STEP;
        for number in std::mem::replace(&mut self.next_segment, end)..end {
            let segment = store.shared().get(&segment_key(acl, number))?.value;
            let found = entries(&segment).filter(|stored| self.wanted.matches(stored));
            self.found.extend(
                found.filter_map(|it| Some((it.time, str::from_utf8(it.json).ok()?.into()))),
            );
        }
        self.found.sort_by_key(|(time, _)| Micros::MAX - time);
        self.found.truncate(MAX_FOUND);
        let items = Vec::from_iter(self.found.iter().map(|(_, json)| json.as_str()));
        Ok((end == SEGMENTS).then(|| {
            format!(
                r#"{{"Shadow":{},"Refusals":[{}]}}"#,
                acl.is_shadow,
                items.join(",")
            )
        }))
    }
}
