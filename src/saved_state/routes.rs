//! The filter's side.

use std::cell::Cell;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{BASE_PATH, ENTRIES_HEADER, entries, put_entry};
use crate::Micros;
use crate::acl::{Reply, WebAcl};
use crate::admin::{Admin, Served};
use crate::features::with_bots;
use crate::request::bearer::AdminKey;
use crate::request::{Request, query};
use crate::store::address_bans::SEGMENTS;
use crate::store::{LAYOUT_KEYS, Store, Unavailable};
use crate::wire;

/// Written last, once all else has been restored.
const RESTORED_KEY: &str = "ratewall/1/restored";

/// Pages from this number on are of address bans, and count their segments.
const ADDRESS_BAN_PAGES: u64 = 1 << 63;
const SEGMENTS_IN_PAGE: u32 = 128;

/// The `ratewall run` that has started this proxy.
pub(crate) struct Supervisor {
    key: AdminKey,
    has_restored: Cell<bool>,
}

impl Supervisor {
    pub(crate) fn new(key: AdminKey) -> Self {
        Self {
            key,
            has_restored: Cell::new(false),
        }
    }

    /// Until this is true, nothing may be written to shared data.
    pub(crate) fn has_restored(&self, store: &Store) -> bool {
        let is_marked = || (store.shared().get(RESTORED_KEY)).is_ok_and(|it| !it.value.is_empty());
        self.has_restored.update(|has| has || is_marked());
        self.has_restored.get()
    }

    /// The route, if the request is the supervisor's. A client's request costs no further host call
    /// here, unless no rule reads its address.
    pub(crate) fn route<'r>(&self, request: &'r Request) -> Option<&'r [u8]> {
        if request.peer().is_some() {
            return None;
        }
        let route = request.path()?.strip_prefix(BASE_PATH.as_bytes())?;
        self.key.is_in(request).then_some(route)
    }

    #[inline(never)]
    pub(crate) fn serve(
        &self,
        route: &[u8],
        (acl, admin): (&WebAcl, Option<&Admin>),
        request: &Request,
        store: &mut Store,
        now: Micros,
    ) -> Served {
        let method = request.method().unwrap_or_default();
        let body = match (method, route, self.has_restored(store)) {
            (b"PUT", b"/state", false) => append(request, store),
            (b"POST", b"/state", false) => {
                let mark = |_: &[u8]| Some(vec![1]);
                store
                    .shared()
                    .update(RESTORED_KEY, mark)
                    .map(|_| Vec::new())
            }
            (b"GET", b"/state", true) => page(acl, request, store),
            (_, _, true)
                if let (Some(admin), Some(route)) = (admin, route.strip_prefix(b"/admin")) =>
            {
                return admin.answer(route, acl, request, store, now);
            }
            _ => return Served::Done(Reply::new(409)),
        };
        Served::Done(match body {
            Ok(body) => Reply::new(200)
                .header(ENTRIES_HEADER, "in the body")
                .body("application/octet-stream", body),
            Err(Unavailable) => Reply::new(503),
        })
    }
}

/// A value that is too long for one header comes in several parts.
fn append(request: &Request, store: &Store) -> Result<Vec<u8>, Unavailable> {
    let text = request.header(ENTRIES_HEADER).unwrap_or_default();
    for (key, part) in entries(&STANDARD.decode(text).or(Err(Unavailable))?) {
        (store.shared()).update(key, |start| Some([start, part].concat()))?;
    }
    Ok(Vec::new())
}

/// The number of pages that follow, their names, and then this page's entries.
fn page(acl: &WebAcl, request: &Request, store: &mut Store) -> Result<Vec<u8>, Unavailable> {
    let mut entries = Vec::new();
    let following = match query::values(request.query(), b"page").next() {
        Some(digits) => {
            let page = str::from_utf8(digits).ok().and_then(|it| it.parse().ok());
            Vec::from_iter(match page.ok_or(Unavailable)? {
                page @ ADDRESS_BAN_PAGES.. => save_address_bans(store, page, &mut entries)?,
                page => store.save_page(page, &mut entries)?,
            })
        }
        None => {
            let of_models = with_bots(|| acl.model_keys()).unwrap_or_default();
            let mut pages = store.first_pages()?;
            pages.extend((!store.address_bans.is_empty()).then_some(ADDRESS_BAN_PAGES));
            let of_store = LAYOUT_KEYS
                .into_iter()
                .chain([store.address_bans.head_key()]);
            for key in of_models.iter().map(String::as_str).chain(of_store) {
                put_entry(&mut entries, key, &store.shared().get(key)?.value);
            }
            pages
        }
    };
    let mut body = Vec::with_capacity(entries.len() + 16);
    wire::put(&mut body, following.len() as u64);
    following
        .iter()
        .for_each(|page| wire::put(&mut body, *page));
    body.append(&mut entries);
    Ok(body)
}

/// Returns the next page, if there is one.
fn save_address_bans(
    store: &Store,
    page: u64,
    out: &mut Vec<u8>,
) -> Result<Option<u64>, Unavailable> {
    let end = (page as u32).saturating_add(SEGMENTS_IN_PAGE).min(SEGMENTS);
    for number in page as u32..end {
        let key = store.address_bans.segment_key(number);
        let segment = store.shared().get(&key)?.value;
        // A segment with no bans still has its version byte.
        if segment.len() > 1 {
            put_entry(out, &key, &segment);
        }
    }
    Ok((end < SEGMENTS).then_some(ADDRESS_BAN_PAGES + u64::from(end)))
}
