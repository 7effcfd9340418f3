//! What the rules need to know and the log does not say.

use std::str::FromStr;

use ratewall::inspect::{Need, Outline};
use ratewall::request::Request;

use crate::format::{Field, Format};
use crate::logs::Reading;

/// The needs that no request so far has met.
pub struct Gaps(Vec<Need>);

impl Gaps {
    pub fn of(outlines: &[Outline]) -> Self {
        let mut needs = Vec::new();
        for need in outlines.iter().flat_map(|outline| &outline.needs) {
            if !needs.contains(need) {
                needs.push(need.clone());
            }
        }
        Self(needs)
    }

    pub fn see(&mut self, request: &Request) {
        self.0.retain(|need| match need {
            Need::Address => request.client().is_none(),
            Need::Header(name) => request.header(name).is_none(),
            _ => true,
        });
    }

    /// In words that follow "it needs". `None` if the log meets the need.
    pub fn explain(&self, need: &Need, reading: &Reading) -> Option<String> {
        // Only AWS WAF logs every header. What it does not show was not sent.
        let is_whole =
            reading.formats[Format::AwsWaf as usize] == reading.formats.iter().sum::<u64>();
        let words = match need {
            _ if !self.0.contains(need) => return None,
            Need::AllHeaders if is_whole => return None,
            Need::Header(name) if name == ":ja3" => {
                "a JA3 fingerprint, which no request in the log has"
            }
            Need::Header(name) if name == ":ja4" => {
                "a JA4 fingerprint, which no request in the log has"
            }
            Need::Header(name) => {
                let advice = match Field::from_str(&format!("{name}=NAME")) {
                    Ok(_) if !is_whole => {
                        format!("; if it is logged under another name, pass --field {name}=NAME")
                    }
                    _ => String::new(),
                };
                return Some(format!(
                    "the header {name}, which no request in the log has{advice}"
                ));
            }
            Need::Address => "the client's address, which no request in the log has",
            Need::AllHeaders => "all headers, of which the log has only a few",
            Need::Body => "the request's body, which logs do not keep",
            Need::Claims => "the claims of a verified token, which logs do not keep",
            Need::Token => "the client's token, which logs do not keep",
            Need::Countries => "each client's country: pass --geo or --wasm",
            Need::Regions => "each client's region: pass a city database with --geo, or --wasm",
            Need::Systems => "each client's autonomous system: pass --asn or --wasm",
        };
        Some(words.into())
    }
}
