//! Finds out whether a web ACL breaks the first page that a browser opens, by running such a visit.
//!
//! Only a page can run a challenge. If the page passes without one, and its images or `fetch()` calls
//! are then challenged, they fail.

use std::collections::BTreeSet;
use std::rc::Rc;

use crate::SECOND;
use crate::acl::action::Action;
use crate::acl::{ActionKind, OnBody, Rule, RuleKind, WebAcl};
use crate::request::{Headers, Request};
use crate::statement::Statement;
use crate::statement::field::Field;
use crate::statement::matcher::Matcher;
use crate::store::{InMemory, Ledger, Store};
use crate::terminal::quoted;

const IMAGES: usize = 30;
const FETCHES: usize = 3;
/// The most hosts, and the most paths, that are taken from the rules.
const MAX_PLACES: usize = 8;
const CHROME: &str = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 \
                      (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36";
const REMEDY: &str = "add a rule that challenges page navigations (GET requests whose Accept has text/html), \
                      so that the browser has a token first; `bots: targeted` in the short form does that";

/// A warning if a first visit, or one with an aged token, would get a broken page.
///
/// The visit is tried at the root, and at the hosts and paths that Bot Control's scope-down names.
pub fn first_visit_warning(acl: &WebAcl) -> Option<String> {
    acl.tokens.as_ref()?;
    let mut places = Places::default();
    for rule in &acl.rules {
        if let RuleKind::Group(group) = &rule.kind
            && let Some(scope) = group.scope.as_ref().filter(|_| group.bot_control.is_some())
        {
            places.collect(acl, scope);
        }
    }
    let hosts = ["www.example.com"].into_iter();
    let mut hosts = hosts.chain(places.hosts.iter().take(MAX_PLACES).map(String::as_str));
    hosts.find_map(|host| {
        let pages = ["/"].into_iter();
        let mut pages = pages.chain(places.paths.iter().take(MAX_PLACES).map(String::as_str));
        pages.find_map(|page| Visit::new(acl, host, page).warning())
    })
}

/// The hosts and paths that statements compare with.
#[derive(Default)]
struct Places {
    hosts: BTreeSet<String>,
    paths: BTreeSet<String>,
}

impl Places {
    fn collect(&mut self, acl: &WebAcl, statement: &Statement) {
        match statement {
            Statement::And(list) | Statement::Or(list) => {
                list.iter().for_each(|operand| self.collect(acl, operand));
            }
            Statement::Field(id, Matcher::Bytes(_, finder)) => {
                let text = String::from_utf8_lossy(finder.needle()).into_owned();
                match acl.inspections.get(*id).map(|inspection| &inspection.field) {
                    Some(Field::Path) if text.starts_with('/') => self.paths.insert(text),
                    Some(Field::Host) => self.hosts.insert(text),
                    Some(Field::Header(name)) if name == "host" => self.hosts.insert(text),
                    _ => false,
                };
            }
            _ => {}
        }
    }
}

/// A rule that asked for a token.
struct Demand {
    rule: String,
    immunity: u64,
}

/// A browser without a token, at a proxy that has counted nothing.
struct Visit<'a> {
    acl: &'a WebAcl,
    store: Store,
    host: &'a str,
    page: &'a str,
}

impl<'a> Visit<'a> {
    fn new(acl: &'a WebAcl, host: &'a str, page: &'a str) -> Self {
        let store = Store::new(Rc::new(InMemory::default()), acl.max_instances);
        Self {
            acl,
            store,
            host,
            page,
        }
    }

    fn warning(mut self) -> Option<String> {
        let (action, of_page) = self.send(self.page, "document");
        if action == ActionKind::Block {
            return None;
        }
        let folder = self.page.trim_end_matches('/');
        let images = (0..IMAGES).map(|number| (format!("{folder}/images/{number}.png"), "image"));
        let fetches = (0..FETCHES).map(|number| (format!("{folder}/api/{number}"), "empty"));
        let demands = images
            .chain(fetches)
            .filter_map(|(path, kind)| self.send(&path, kind).1);
        let Demand { rule, immunity } = demands.min_by_key(|demand| demand.immunity)?;
        let Some(of_page) = of_page else {
            return Some(format!(
                "a first visit gets a broken page: {} loads without a token, and then {rule} challenges its images \
                 or fetch() calls, which cannot run a challenge; {REMEDY}",
                quoted(self.page)
            ));
        };
        (of_page.immunity > immunity).then(|| {
            format!(
                "a page is whole at the first visit, and can break once the token is {immunity} seconds old: {} still \
                 accepts it for the page, and {rule} challenges the page's images; give the first of these \
                 the shorter ImmunityTime",
                of_page.rule
            )
        })
    }

    /// `kind` is the request's `Sec-Fetch-Dest`.
    fn send(&mut self, path: &str, kind: &str) -> (ActionKind, Option<Demand>) {
        let referrer = format!("https://{}{}", self.host, self.page);
        let (accept, mode) = match kind {
            "document" => (
                "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
                "navigate",
            ),
            "image" => ("image/avif,image/webp,image/*,*/*;q=0.8", "no-cors"),
            _ => ("*/*", "cors"),
        };
        let mut headers = vec![
            (":method", "GET"),
            (":scheme", "https"),
            (":authority", self.host),
            (":path", path),
            ("user-agent", CHROME),
            ("accept", accept),
            ("accept-encoding", "gzip, deflate, br, zstd"),
            ("accept-language", "en-US,en;q=0.9"),
            ("sec-fetch-mode", mode),
            ("sec-fetch-dest", kind),
        ];
        if kind == "document" {
            headers.extend([
                ("sec-fetch-site", "none"),
                ("sec-fetch-user", "?1"),
                ("upgrade-insecure-requests", "1"),
            ]);
        } else {
            headers.extend([("sec-fetch-site", "same-origin"), ("referer", &referrer)]);
        }
        let peer = Some(([192, 0, 2, 1], 50_000).into());
        let request = Request::new(self.acl.sources.clone(), Headers::new(&headers), peer);
        let counts = (&mut self.store, &mut Ledger::default());
        let verdict = self
            .acl
            .evaluate(&request, counts, 1_800_000_000 * SECOND, OnBody::Stop);
        let demand = verdict
            .terminating()
            .and_then(|last| match &last.outcome.action {
                Action::RequireToken(requirement) => Some(Demand {
                    rule: name_of(last.rule, last.group),
                    immunity: requirement.immunity,
                }),
                _ => None,
            });
        (verdict.action(), demand)
    }
}

fn name_of(rule: &Rule, group: Option<&Rule>) -> String {
    match group {
        Some(group) => format!("{} in the rule {}", quoted(&rule.name), quoted(&group.name)),
        None => format!("the rule {}", quoted(&rule.name)),
    }
}
