//! Simulated botnets and flash crowds. Both take their user agents and pages from the site's own log.

use std::rc::Rc;

use crate::prelude::*;

use super::site::{Hit, Site};

/// How long an episode lasts, in seconds.
pub const LENGTH: u64 = 900;
/// The numbers of the first addresses. A site's own are lower.
const FIRST_PERSON: u32 = 1_000_000;
pub const FIRST_BOT: u32 = 2_000_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    Login,
    Pages,
    Home,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Agents {
    One,
    ByAddress,
    ByRequest,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Manner {
    Plain,
    /// Each address sends one request.
    Once,
    WithAssets,
    /// A crowd of the same size comes with it.
    InACrowd,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Crowd {
    Article,
    AssetsElsewhere,
    TwoBrowsers,
    /// So many in a hundred reload the page, whose assets are elsewhere.
    Reloading(u64),
    LoggingIn,
}

#[derive(Clone, Copy)]
pub enum Episode {
    Botnet(Aim, Agents, Manner),
    Crowd(Crowd),
}

#[rustfmt::skip]
pub const EPISODES: [(&str, Episode); 17] = {
    use {Agents::*, Aim::*, Episode::Botnet, Manner::*};
    [
        ("login, one user agent", Botnet(Login, One, Plain)),
        ("login, a user agent for each address", Botnet(Login, ByAddress, Plain)),
        ("login, a user agent for each request", Botnet(Login, ByRequest, Plain)),
        ("login, each address once", Botnet(Login, ByAddress, Once)),
        ("scraper, one user agent", Botnet(Pages, One, Plain)),
        ("scraper, a user agent for each address", Botnet(Pages, ByAddress, Plain)),
        ("scraper, a user agent for each request", Botnet(Pages, ByRequest, Plain)),
        ("scraper that fetches assets, one user agent", Botnet(Pages, One, WithAssets)),
        ("scraper during a crowd, a user agent for each address", Botnet(Pages, ByAddress, InACrowd)),
        ("home page, one user agent", Botnet(Home, One, Plain)),
        ("home page, a user agent for each address", Botnet(Home, ByAddress, Plain)),
        ("home page, a user agent for each request", Botnet(Home, ByRequest, Plain)),
        ("crowd at an article", Episode::Crowd(Crowd::Article)),
        ("crowd, assets on a CDN", Episode::Crowd(Crowd::AssetsElsewhere)),
        ("crowd of two browsers, assets on a CDN", Episode::Crowd(Crowd::TwoBrowsers)),
        ("crowd of which 30% reload, assets on a CDN", Episode::Crowd(Crowd::Reloading(30))),
        ("crowd that logs in, assets on a CDN", Episode::Crowd(Crowd::LoggingIn)),
    ]
};

/// Made to fool the model.
#[rustfmt::skip]
pub const BLIND_SPOTS: [(&str, Episode); 3] = [
    ("scraper that fetches assets, a user agent for each address", Episode::Botnet(Aim::Pages, Agents::ByAddress, Manner::WithAssets)),
    ("scraper, each address once, varied user agents", Episode::Botnet(Aim::Pages, Agents::ByAddress, Manner::Once)),
    ("crowd of which all reload, assets on a CDN", Episode::Crowd(Crowd::Reloading(100))),
];

pub struct Simulation<'a> {
    pub site: &'a Site,
    pub start: u64,
    pub addresses: u32,
    pub random: Random,
}

impl Simulation<'_> {
    /// The site's own requests among them.
    pub fn hits(mut self, episode: Episode) -> Vec<Hit> {
        let during = self.start..self.start + LENGTH;
        let own = self.site.hits.iter().filter(|hit| during.contains(&hit.at));
        let mut hits: Vec<Hit> = own.cloned().collect();
        match episode {
            Episode::Botnet(aim, agents, manner) => self.botnet(aim, agents, manner, &mut hits),
            Episode::Crowd(crowd) => self.crowd(crowd, &mut hits),
        }
        hits.retain(|hit| during.contains(&hit.at));
        hits.sort_by_key(|hit| hit.at);
        hits
    }

    /// A bot waits one to three minutes on average. Half of the botnets keep time, and half wait at random.
    fn botnet(&mut self, aim: Aim, agents: Agents, manner: Manner, hits: &mut Vec<Hit>) {
        let (gap, keeps_time) = (60 + self.random.below(121), self.random.below(2) == 0);
        let mut agent = self.browser();
        for client in FIRST_BOT..FIRST_BOT + self.addresses {
            if agents == Agents::ByAddress {
                agent = self.browser();
            }
            let mut at = self.start
                + self
                    .random
                    .below(if manner == Manner::Once { LENGTH } else { gap });
            while at < self.start + LENGTH {
                if agents == Agents::ByRequest {
                    agent = self.browser();
                }
                let (method, path) = match aim {
                    Aim::Login => ("POST", "/wp-login.php".into()),
                    Aim::Pages => ("GET", self.page()),
                    Aim::Home => ("GET", "/".into()),
                };
                let (method, referrer, agent) = (method.into(), None, agent.clone());
                let hit = Hit {
                    at,
                    client,
                    method,
                    path,
                    referrer,
                    agent,
                };
                let asset = (manner == Manner::WithAssets)
                    .then(|| self.following(&hit, 0, "/site.css".into()));
                hits.extend([hit].into_iter().chain(asset));
                at += match (manner, keeps_time) {
                    (Manner::Once, _) => LENGTH,
                    (_, true) => gap * (90 + self.random.below(21)) / 100,
                    (_, false) => self.wait(gap),
                };
            }
        }
        if manner == Manner::InACrowd {
            self.crowd(Crowd::Article, hits);
        }
    }

    /// Arrivals peak at once and fade. Most come by one link, and three in ten go on to another page.
    fn crowd(&mut self, crowd: Crowd, hits: &mut Vec<Hit>) {
        let landing = if crowd == Crowd::LoggingIn {
            "/wp-login.php".into()
        } else {
            self.page()
        };
        let common = self.browser();
        let other = std::iter::repeat_with(|| self.browser())
            .find(|it| *it != common)
            .unwrap();
        for client in FIRST_PERSON..FIRST_PERSON + self.addresses {
            let mut hit = Hit {
                at: self.start + self.wait(400),
                client,
                method: "GET".into(),
                path: landing.clone(),
                referrer: self.chance(70).then(|| "https://news.example/".into()),
                agent: match crowd {
                    Crowd::TwoBrowsers if self.chance(60) => common.clone(),
                    Crowd::TwoBrowsers => other.clone(),
                    _ => self.browser(),
                },
            };
            hits.push(hit.clone());
            match crowd {
                Crowd::Article => hits.push(self.following(&hit, 0, "/site.css".into())),
                Crowd::LoggingIn => {
                    let typing = 3 + self.wait(15);
                    hits.push(Hit {
                        method: "POST".into(),
                        ..self.following(&hit, typing, landing.clone())
                    });
                }
                Crowd::Reloading(share) if self.chance(share) => {
                    while hit.at < self.start + LENGTH {
                        hit.at += 10 + self.wait(80);
                        hits.push(hit.clone());
                    }
                }
                _ => {}
            }
            while self.chance(30) {
                let (reading, next) = (5 + self.wait(60), self.page());
                hit = self.following(&hit, reading, next);
                hits.push(hit.clone());
            }
        }
    }

    fn following(&self, page: &Hit, after: u64, path: Rc<str>) -> Hit {
        Hit {
            at: page.at + after,
            path,
            referrer: Some(format!("https://{}{}", self.site.host, page.path).into()),
            ..page.clone()
        }
    }

    fn browser(&mut self) -> Rc<str> {
        self.random.pick(&self.site.browsers).clone()
    }

    fn page(&mut self) -> Rc<str> {
        self.random.pick(&self.site.pages).clone()
    }

    fn chance(&mut self, percent: u64) -> bool {
        self.random.below(100) < percent
    }

    /// Exponentially distributed.
    fn wait(&mut self, mean: u64) -> u64 {
        let uniform = (self.random.below(1 << 20) + 1) as f64 / f64::from(1 << 20);
        (-uniform.ln() * mean as f64).round() as u64
    }
}
