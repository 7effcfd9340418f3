//! The requests of a simulated site, second by second. Bots copy people's headers, so only behaviour
//! tells them apart.

use std::collections::BTreeMap;

use crate::prelude::*;

use super::{DAY, HOUR};

const PAGES: u64 = 20_000;
const BROWSERS: u64 = 30;
/// The numbers of the first addresses of everyday bots, of attackers and of one-time clients.
const FIRST_CRAWLER: u32 = 1000;
const FIRST_ATTACKER: u32 = 100_000;
const FIRST_NEW_ADDRESS: u32 = 1_000_000;

#[derive(Clone, Copy)]
pub struct Site {
    pub visits_a_day: f64,
    /// False if its assets are on a CDN, where the filter does not see them.
    pub has_assets: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Sender {
    Person,
    /// A crawler, monitor, link preview or mail scanner.
    EverydayBot,
    Attacker,
}

/// Which user agents a botnet sends.
#[derive(Clone, Copy, PartialEq)]
pub enum Agents {
    One,
    ByAddress,
}

/// Rates are in requests a second. An attack rises from nothing to its rate in `rise` seconds.
#[derive(Clone, Copy)]
pub enum Episode {
    /// Each address takes one or two pages from anywhere on the site, and is never seen again.
    Scraper {
        rate: f64,
        rise: u64,
        forges_referrer: bool,
        fetches_assets: bool,
    },
    /// So many addresses ask for the home page. With 0, each request has a new address.
    Flood { rate: f64, addresses: u64 },
    /// Each address returns every `gap` seconds on average, to post a login or to read a page.
    Botnet {
        rate: f64,
        rise: u64,
        gap: f64,
        agents: Agents,
        logs_in: bool,
    },
    /// Fifty times the usual visits come to one article, and fade over half an hour. Nine in ten read
    /// no other page.
    NewsCrowd,
    /// Twenty times the usual visits come to 12 rarely read pages, with no referrer and an id in each
    /// link. A mail scanner fetches half of the links first.
    Newsletter,
    /// Over an hour, everybody moves to a new browser.
    BrowserRelease,
    /// All traffic is a fifth of the usual for this long, and then returns at once.
    Quiet(u64),
}

#[derive(Clone)]
pub struct Hit {
    pub sender: Sender,
    pub is_asset: bool,
    client: u32,
    browser: u64,
    method: &'static str,
    path: String,
    referrer: Option<String>,
}

impl Hit {
    fn page(sender: Sender, client: u32, browser: u64, path: String) -> Self {
        Self {
            sender,
            is_asset: false,
            client,
            browser,
            method: "GET",
            path,
            referrer: None,
        }
    }

    pub fn request(&self) -> Request {
        let agent = crate::groups::CHROME.replace("140", &(140 - self.browser).to_string());
        let request = Request::new(self.method, &*self.path).host("example.com");
        let request = request
            .client(address(self.client))
            .header("user-agent", agent);
        match &self.referrer {
            Some(referrer) => request.header("referer", referrer),
            None => request,
        }
    }

    fn following(&self, path: String, is_asset: bool) -> Self {
        let referrer = Some(format!("https://example.com{}", self.path));
        Self {
            path,
            is_asset,
            referrer,
            ..self.clone()
        }
    }
}

#[derive(Clone)]
pub struct Traffic {
    /// In seconds since 1970.
    pub now: u64,
    site: Site,
    random: Random,
    pending: BTreeMap<u64, Vec<Hit>>,
    next_address: u32,
    episode: Option<(Episode, u64)>,
}

impl Traffic {
    pub fn new(site: Site, seed: u64, now: u64) -> Self {
        let (random, pending) = (Random::new(seed), BTreeMap::new());
        Self {
            now,
            site,
            random,
            pending,
            next_address: FIRST_NEW_ADDRESS,
            episode: None,
        }
    }

    pub fn start(&mut self, episode: Episode) {
        self.episode = Some((episode, self.now));
    }

    pub fn stop(&mut self) {
        self.episode = None;
    }

    pub fn next_second(&mut self) -> Vec<Hit> {
        let is_quiet = matches!(self.episode, Some((Episode::Quiet(length), start)) if self.now < start + length);
        let mean = self.site.visits_a_day / DAY as f64 * if is_quiet { 0.2 } else { 1.0 };
        self.add_people(mean);
        self.add_everyday_bots(mean);
        if let Some((episode, start)) = self.episode {
            self.add_episode(episode, (self.now - start) as f64, mean);
        }
        self.now += 1;
        self.pending.remove(&(self.now - 1)).unwrap_or_default()
    }

    /// The afternoon has nearly six times the visits of the night. Four in ten come with no referrer.
    fn add_people(&mut self, mean: f64) {
        let phase = (self.now % DAY) as f64 / DAY as f64 * std::f64::consts::TAU;
        for _ in 0..self.count(mean * (1.0 - 0.7 * phase.cos())) {
            let path = if self.chance(0.2) {
                "/".into()
            } else {
                self.popular_page()
            };
            let referrer = self.chance(0.6).then(|| "https://search.example/".into());
            self.visit(path, referrer, 0.5);
        }
    }

    /// For every 100 visits, 15 addresses that fetch one page and 50 requests of a few crawlers.
    fn add_everyday_bots(&mut self, mean: f64) {
        for _ in 0..self.count(mean * 0.15) {
            let hit = Hit::page(
                Sender::EverydayBot,
                self.new_address(),
                self.browser(),
                self.any_page(),
            );
            self.send(0, hit);
        }
        for _ in 0..self.count(mean * 0.5) {
            let crawler = self.random.below(2 + self.site.visits_a_day as u64 / 4000);
            let client = FIRST_CRAWLER + crawler as u32;
            let hit = Hit::page(
                Sender::EverydayBot,
                client,
                50 + crawler % 5,
                self.any_page(),
            );
            self.send(0, hit);
        }
        if self.now.is_multiple_of(60) {
            self.send(
                0,
                Hit::page(Sender::EverydayBot, FIRST_CRAWLER - 1, 60, "/".into()),
            );
        }
    }

    fn add_episode(&mut self, episode: Episode, elapsed: f64, mean: f64) {
        let risen = |rate: f64, rise: u64| rate * ((elapsed + 1.0) / rise.max(1) as f64).min(1.0);
        let fading = (-elapsed / 1800.0).exp();
        match episode {
            Episode::Scraper {
                rate,
                rise,
                forges_referrer,
                fetches_assets,
            } => {
                for _ in 0..self.count(risen(rate, rise) / 1.5) {
                    self.scrape(forges_referrer, fetches_assets);
                }
            }
            Episode::Flood { rate, addresses } => {
                for _ in 0..self.count(rate) {
                    let client = match addresses {
                        0 => self.new_address(),
                        _ => FIRST_ATTACKER + self.random.below(addresses) as u32,
                    };
                    self.send(
                        0,
                        Hit::page(Sender::Attacker, client, u64::from(client % 7), "/".into()),
                    );
                }
            }
            Episode::Botnet {
                rate,
                rise,
                gap,
                agents,
                logs_in,
            } => {
                let rate = risen(rate, rise);
                for _ in 0..self.count(rate) {
                    let bot = self.random.below((rate * gap) as u64 + 1);
                    let browser = if agents == Agents::One {
                        3
                    } else {
                        (bot * 7 % BROWSERS).min(bot * 11 % 29)
                    };
                    let mut hit = Hit::page(
                        Sender::Attacker,
                        FIRST_ATTACKER + bot as u32,
                        browser,
                        self.any_page(),
                    );
                    if logs_in {
                        (hit.method, hit.path) = ("POST", "/login".into());
                    }
                    self.send(0, hit);
                }
            }
            Episode::NewsCrowd => {
                for _ in 0..self.count(mean * 50.0 * fading) {
                    let referrer = self.chance(0.7).then(|| "https://news.example/".into());
                    self.visit(format!("/articles/{PAGES}"), referrer, 0.1);
                }
            }
            Episode::Newsletter => {
                for _ in 0..self.count(mean * 20.0 * fading) {
                    let link = PAGES - self.random.below(12).min(self.random.below(12));
                    let path = format!("/articles/{link}?reader={}", self.random.number());
                    if self.chance(0.5) {
                        let scanner = FIRST_ATTACKER + self.random.below(50_000) as u32;
                        self.send(0, Hit::page(Sender::EverydayBot, scanner, 5, path.clone()));
                    }
                    self.visit(path, None, 0.2);
                }
            }
            Episode::BrowserRelease | Episode::Quiet(_) => {}
        }
    }

    fn scrape(&mut self, forges_referrer: bool, fetches_assets: bool) {
        let (client, browser) = (self.new_address(), self.browser());
        for page in 0..=self.random.below(2) {
            let mut hit = Hit::page(Sender::Attacker, client, browser, self.any_page());
            hit.referrer = forges_referrer.then(|| "https://search.example/".into());
            let after = page * self.random.below(30);
            if fetches_assets {
                self.send(after, hit.following("/assets/0.css".into(), true));
            }
            self.send(after, hit);
        }
    }

    /// Three in ten visitors have the assets in their caches.
    fn visit(&mut self, path: String, referrer: Option<String>, goes_on: f64) {
        let mut hit = Hit::page(Sender::Person, self.new_address(), self.browser(), path);
        hit.referrer = referrer;
        self.send(0, hit.clone());
        if self.site.has_assets && self.chance(0.7) {
            for asset in 0..2 {
                self.send(asset, hit.following(format!("/assets/{asset}.css"), true));
            }
        }
        let mut after = 0;
        while self.chance(goes_on) {
            after += 5 + (-self.uniform().ln() * 60.0) as u64;
            hit = hit.following(self.popular_page(), false);
            self.send(after, hit.clone());
        }
    }

    fn send(&mut self, after: u64, hit: Hit) {
        self.pending.entry(self.now + after).or_default().push(hit);
    }

    fn new_address(&mut self) -> u32 {
        self.next_address += 1;
        self.next_address
    }

    fn browser(&mut self) -> u64 {
        let usual = 1 + self.random.below(BROWSERS).min(self.random.below(BROWSERS));
        match self.episode {
            Some((Episode::BrowserRelease, start))
                if self.random.below(HOUR) < self.now - start =>
            {
                0
            }
            _ => usual,
        }
    }

    /// By Zipf's law.
    fn popular_page(&mut self) -> String {
        format!("/articles/{}", (PAGES as f64).powf(self.uniform()) as u64)
    }

    fn any_page(&mut self) -> String {
        format!("/articles/{}", self.random.below(PAGES))
    }

    /// Over 0, and at most 1.
    fn uniform(&mut self) -> f64 {
        (self.random.below(1 << 40) + 1) as f64 / (1_u64 << 40) as f64
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.uniform() <= probability
    }

    /// A Poisson count.
    fn count(&mut self, mean: f64) -> u64 {
        let (mut count, mut time) = (0, -self.uniform().ln());
        while time < mean {
            (count, time) = (count + 1, time - self.uniform().ln());
        }
        count
    }
}
