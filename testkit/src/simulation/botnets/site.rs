//! The traffic that botnets and crowds are mixed into.

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::{prelude::*, test_data};

/// Where every site's first day begins, in seconds since 1970.
const EPOCH: u64 = 1_800_057_600;
const MINUTE: u64 = 60;
const HOUR: u64 = 3600;

/// One request, with only what an access log tells, so that nothing else marks it as simulated.
#[derive(Clone)]
pub struct Hit {
    pub at: u64,
    /// The number of its address.
    pub client: u32,
    pub method: Rc<str>,
    pub path: Rc<str>,
    pub referrer: Option<Rc<str>>,
    pub agent: Rc<str>,
}

impl Hit {
    pub fn request(&self, host: &str) -> Request {
        let request = Request::new(&self.method, &*self.path)
            .host(host)
            .client(address(self.client));
        let request = request.header("user-agent", &*self.agent);
        match &self.referrer {
            Some(referrer) => request.header("referer", &**referrer),
            None => request,
        }
    }

    /// False for what the logs show to be programs: a user agent that says so, and password guessing
    /// through WordPress's XML-RPC.
    pub fn may_be_a_persons(&self) -> bool {
        let agent = self.agent.to_lowercase();
        let is_browser = agent.starts_with("mozilla/") || agent.starts_with("opera/");
        let is_program = ["http", "bot", "@"].iter().any(|word| agent.contains(word));
        is_browser && !is_program && !self.path.contains("xmlrpc.php")
    }

    fn is_asset(&self) -> bool {
        let path = self.path.split('?').next().unwrap();
        let endings = [
            ".css", ".js", ".png", ".jpg", ".jpeg", ".gif", ".ico", ".svg", ".woff2",
        ];
        endings.iter().any(|ending| path.ends_with(ending))
    }
}

pub struct Site {
    pub name: &'static str,
    pub host: &'static str,
    /// In order of time.
    pub hits: Vec<Hit>,
    /// By then, the model has warmed up.
    pub warm_at: u64,
    /// The user agent of each address that has fetched an asset for a page.
    pub browsers: Vec<Rc<str>>,
    /// The path of each request for a page.
    pub pages: Vec<Rc<str>>,
}

impl Site {
    fn new(name: &'static str, host: &'static str, mut hits: Vec<Hit>, warm_after: u64) -> Self {
        hits.sort_by_key(|hit| hit.at);
        let browsing = hits
            .iter()
            .filter(|hit| hit.is_asset() && hit.referrer.is_some());
        let browsing =
            browsing.filter(|hit| hit.agent.starts_with("Mozilla/") && !hit.agent.contains("http"));
        let browsers: BTreeMap<_, _> = browsing
            .map(|hit| (hit.client, hit.agent.clone()))
            .collect();
        let pages = hits
            .iter()
            .filter(|hit| &*hit.method == "GET" && !hit.is_asset());
        Self {
            name,
            host,
            warm_at: hits[0].at + warm_after,
            browsers: browsers.into_values().collect(),
            pages: pages.map(|hit| hit.path.clone()).collect(),
            hits,
        }
    }

    pub fn rootly() -> Self {
        Self::new("Rootly", "rootly.com", read("rootly-2025.log"), 2 * HOUR)
    }

    /// The log puts all of an hour's requests in one minute.
    pub fn elastic() -> Self {
        Self::new(
            "Elastic",
            "semicomplete.com",
            read("elastic-2015.log"),
            6 * HOUR,
        )
    }

    /// Without the 59 empty minutes of each hour.
    pub fn elastic_closed_up() -> Self {
        let mut hits = read("elastic-2015.log");
        for hit in &mut hits {
            hit.at = EPOCH + (hit.at - EPOCH) / HOUR * MINUTE + hit.at % MINUTE;
        }
        Self::new("Elastic, closed up", "semicomplete.com", hits, 62 * MINUTE)
    }

    /// An hour and a half from each of 200 random moments of the log, each with addresses of its own.
    pub fn elastic_busy(random: &mut Random) -> Self {
        let log = Self::elastic().hits;
        let (first, length) = (log[0].at, 90 * MINUTE);
        let mut hits = Vec::new();
        for copy in 0..200 {
            let from = first + random.below(log.last().unwrap().at - first - length);
            let [start, end] =
                [from, from + length].map(|at| log.partition_point(|hit| hit.at < at));
            hits.extend(log[start..end].iter().map(|hit| Hit {
                at: EPOCH + hit.at - from,
                client: copy * 2000 + hit.client,
                ..hit.clone()
            }));
        }
        Self::new(
            "Elastic, 200 times over",
            "semicomplete.com",
            hits,
            62 * MINUTE,
        )
    }

    /// Someone opens a page every few seconds. A few pages and browsers are far commoner than the rest.
    pub fn simulated(random: &mut Random) -> Self {
        let mut hits = Vec::new();
        for client in 0..1000 {
            let mut skewed = |most| random.below(most).min(random.below(most));
            let (page, version) = (skewed(40), skewed(30));
            let page = Hit {
                at: EPOCH + random.below(90 * MINUTE),
                client,
                method: "GET".into(),
                path: if page < 4 {
                    "/".into()
                } else {
                    format!("/articles/{page}").into()
                },
                referrer: (random.below(2) == 0).then(|| "https://search.example/".into()),
                agent: crate::groups::CHROME
                    .replace("140", &(140 - version).to_string())
                    .into(),
            };
            let asset = Hit {
                path: "/site.css".into(),
                referrer: Some(format!("https://example.com{}", page.path).into()),
                ..page.clone()
            };
            hits.extend([page, asset]);
        }
        Self::new("simulated", "example.com", hits, 62 * MINUTE)
    }
}

/// A log in Apache's combined format, within one month.
fn read(name: &str) -> Vec<Hit> {
    let bytes = std::fs::read(test_data().join("logs").join(name)).unwrap();
    let text = String::from_utf8_lossy(&bytes).replace("\\\"", "'");
    let mut clients = BTreeMap::new();
    let hit = |line: &str| {
        let fields: Vec<&str> = line.split('"').collect();
        let (address, time) = fields[0].split_once(" - ").unwrap();
        let time: Vec<&str> = time
            .split_once('[')
            .unwrap()
            .1
            .split(['/', ':', ' '])
            .collect();
        let [day, hour, minute, second] = [0, 3, 4, 5].map(|at| time[at].parse::<u64>().unwrap());
        let mut request = fields[1].split(' ');
        let next = clients.len() as u32;
        Hit {
            at: EPOCH + (day * 24 + hour) * HOUR + minute * MINUTE + second,
            client: *clients.entry(address.to_owned()).or_insert(next),
            method: request.next().unwrap().into(),
            path: request.next().unwrap().into(),
            referrer: (fields[3] != "-").then(|| fields[3].into()),
            agent: fields[5].into(),
        }
    };
    // Apache's own `OPTIONS *` never passes a proxy.
    text.lines()
        .map(hit)
        .filter(|hit| hit.path.starts_with('/'))
        .collect()
}
