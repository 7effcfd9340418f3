//! A client that gets tokens without a browser. It follows `docs/challenges.md`, and shares no code with the filter.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305, aead::Aead, aead::Payload};
use hkdf::Hkdf;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::{Request, Response, Server};

/// The user agent of Chrome on Windows.
pub const CHROME: &str = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 \
    (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36";

/// A simulated browser: by default, Chrome on Windows with no token. Set `Settings.Challenge.Difficulty`
/// to 8 to make its challenges quick.
#[derive(Clone, Debug)]
pub struct Visitor {
    /// The host that it visits.
    pub host: String,
    /// Its IP address.
    pub address: String,
    /// Sent with every request.
    pub headers: Vec<(&'static str, String)>,
    /// The interrogation report that it submits.
    pub report: Value,
    /// Sent in the cookie.
    pub token: Option<String>,
}

impl Default for Visitor {
    fn default() -> Self {
        Self {
            host: "example.com".into(),
            address: "192.0.2.1".into(),
            headers: vec![
                ("user-agent", CHROME.into()),
                ("accept-language", "en-US,en;q=0.9".into()),
            ],
            report: json!({
                "automation": [], "extensions": [], "userAgent": CHROME, "platform": "Win32", "engine": "v8",
                "languages": ["en-US", "en"], "device": "1920 1080 24 8 8 0 Europe/Paris",
            }),
            token: None,
        }
    }
}

impl Visitor {
    /// Moves it to another IP address.
    pub fn at(mut self, address: impl ToString) -> Self {
        self.address = address.to_string();
        self
    }

    /// Makes it visit another host.
    pub fn on(mut self, host: &str) -> Self {
        self.host = host.into();
        self
    }

    /// Gives it a token.
    pub fn holding(mut self, token: &str) -> Self {
        self.token = Some(token.into());
        self
    }

    /// A request with its headers and its cookie.
    pub fn request(&self, method: &str, path: &str) -> Request {
        let mut request = Request::new(method, path)
            .host(&self.host)
            .client(&self.address);
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        match &self.token {
            Some(token) => request.header("cookie", format!("aws-waf-token={token}")),
            None => request,
        }
    }

    /// A GET with its headers and its cookie.
    pub fn get(&self, path: &str) -> Request {
        self.request("GET", path)
    }

    /// Passes a challenge, and keeps the token.
    #[track_caller]
    pub fn solved(self, server: &impl Server) -> Self {
        let response = server.send(&self.submission(&self.solve(server)));
        self.granted(&response)
    }

    /// Passes a sound CAPTCHA, and keeps the token. It must have passed a challenge.
    #[track_caller]
    pub fn with_captcha(self, server: &impl Server) -> Self {
        let puzzle = self.puzzle(server, "sound");
        let response = server.send(&self.answer(&puzzle, &count_tones(&puzzle.body)));
        self.granted(&response)
    }

    /// Keeps the token in a successful reply.
    #[track_caller]
    pub fn granted(self, response: &Response) -> Self {
        assert_eq!(response.status, 200, "{response:?}");
        self.holding(response.json()["token"].as_str().unwrap())
    }

    /// Fetches a challenge and does its work.
    #[track_caller]
    pub fn solve(&self, server: &impl Server) -> Solution {
        let issued = server.send(&self.get("/.ratewall/challenge")).json();
        let challenge = issued["challenge"].as_str().unwrap();
        Solution::find(
            challenge,
            &self.report.to_string(),
            issued["difficulty"].as_u64().unwrap(),
        )
    }

    /// The request that submits a solution.
    pub fn submission(&self, solution: &Solution) -> Request {
        let counters: Vec<String> = solution.counters.iter().map(u32::to_string).collect();
        self.request("POST", "/.ratewall/token")
            .header("x-ratewall-challenge", &solution.challenge)
            .header("x-ratewall-report", &solution.report)
            .header("x-ratewall-solution", counters.join(","))
    }

    /// Asks for a `picture` or `sound` puzzle.
    pub fn puzzle(&self, server: &impl Server, medium: &str) -> Response {
        server.send(
            &self
                .request("POST", "/.ratewall/puzzle")
                .header("x-ratewall-medium", medium),
        )
    }

    /// The request that answers a puzzle.
    #[track_caller]
    pub fn answer(&self, puzzle: &Response, answer: &str) -> Request {
        self.request("POST", "/.ratewall/answer")
            .header(
                "x-ratewall-puzzle",
                puzzle.header("x-ratewall-puzzle").unwrap(),
            )
            .header("x-ratewall-answer", answer)
    }
}

/// A solved proof of work.
#[derive(Clone, Debug)]
pub struct Solution {
    /// As the filter issued it.
    pub challenge: String,
    /// The interrogation report, as JSON.
    pub report: String,
    /// The 16 counters that were found.
    pub counters: Vec<u32>,
}

impl Solution {
    /// Does the work.
    pub fn find(challenge: &str, report: &str, difficulty: u64) -> Self {
        let seed = Sha256::digest(format!("{challenge}{report}"));
        let has_enough_zeros = |counter: &u32| {
            let hash = Sha256::new_with_prefix(seed)
                .chain_update(counter.to_be_bytes())
                .finalize();
            u64::from(u32::from_be_bytes(hash[..4].try_into().unwrap()).leading_zeros())
                >= difficulty - 4
        };
        Self {
            challenge: challenge.into(),
            report: report.into(),
            counters: (0..).filter(has_enough_zeros).take(16).collect(),
        }
    }
}

/// Solves a sound puzzle. A short silence separates two tones, and a long one two groups.
pub fn count_tones(wave: &[u8]) -> String {
    let mut counts: Vec<u8> = Vec::new();
    let mut silence = usize::MAX;
    for sample in &wave[44..] {
        if sample.abs_diff(128) < 20 {
            silence = silence.saturating_add(1);
            continue;
        }
        match std::mem::take(&mut silence) {
            0..400 => {}
            400..6000 => *counts.last_mut().unwrap() += 1,
            _ => counts.push(b'1'),
        }
    }
    String::from_utf8(counts).unwrap()
}

/// The characters in a picture puzzle, decrypted with the secret.
pub fn picture_answer(secret: &str, puzzle: &str) -> String {
    String::from_utf8(unseal(secret, 3, puzzle)[24..30].to_vec()).unwrap()
}

/// The decrypted contents of a token.
#[derive(Clone, Debug, PartialEq)]
pub struct Claims {
    /// The client's id, in hexadecimal.
    pub id: String,
    /// Seconds since 1970.
    pub challenge_solved_at: u64,
    /// Seconds since 1970, or 0 for never.
    pub captcha_solved_at: u64,
    /// Some of `automated`, `extension` and `inconsistent`.
    pub signals: Vec<&'static str>,
    /// The hash of the device's traits.
    pub traits: u32,
    /// The host or token domain that it is for.
    pub domain: String,
}

impl Claims {
    /// Decrypts a token.
    #[track_caller]
    pub fn of(secret: &str, token: &str) -> Self {
        let bytes = unseal(secret, 1, token);
        let time = |at: usize| u64::from_le_bytes(bytes[at..at + 8].try_into().unwrap());
        let signals = [(1, "automated"), (2, "extension"), (4, "inconsistent")];
        let raised = signals.iter().filter(|(bit, _)| bytes[32] & bit != 0);
        Self {
            id: bytes[..16]
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect(),
            challenge_solved_at: time(16),
            captcha_solved_at: time(24),
            signals: raised.map(|(_, name)| *name).collect(),
            traits: u32::from_le_bytes(bytes[33..37].try_into().unwrap()),
            domain: String::from_utf8(bytes[53..].to_vec()).unwrap(),
        }
    }
}

#[track_caller]
fn unseal(secret: &str, purpose: u8, text: &str) -> Vec<u8> {
    let mut derived = [0; 33];
    Hkdf::<Sha256>::new(None, secret.as_bytes())
        .expand(b"ratewall token v1", &mut derived)
        .unwrap();
    let [key @ .., hint] = derived;
    let bytes = URL_SAFE_NO_PAD.decode(text).unwrap();
    let payload = Payload {
        msg: &bytes[26..],
        aad: &[1, hint, purpose],
    };
    let cipher = XChaCha20Poly1305::new(&key.into());
    cipher
        .decrypt(bytes[2..26].try_into().unwrap(), payload)
        .expect("it is sealed with another secret")
}
