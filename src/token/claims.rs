//! The contents of a token, and their binary layout.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};

use super::seal::take;

/// The two things that a client can solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Proof {
    /// The proof of work, which the browser does by itself.
    Challenge,
    /// The puzzle, which a person solves.
    Captcha,
}

/// The namespace of the label whose name is a request's [`ClientId`].
pub(crate) const ID_NAMESPACE: &str = "awswaf:managed:token:id:";

/// Identifies a client's session. It stays the same through renewals, until the client discards its token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ClientId(pub [u8; 16]);

impl fmt::Display for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

/// What the browser interrogation found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Signals {
    /// A driver such as Selenium controls the browser, or it is headless.
    pub(crate) automated_browser: bool,
    /// An automation extension has changed the page.
    pub(crate) automation_extension: bool,
    /// What the browser says about itself is contradictory.
    pub(crate) inconsistent_browser: bool,
    /// A hash of coarse traits, which similar devices share. The user agent is not among them.
    pub(crate) traits: u32,
}

/// A token's contents. Times are seconds since 1970.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Token {
    /// The client that it was issued to.
    pub(crate) id: ClientId,
    /// This is when the challenge was issued, so that sending a solution again does not extend the token.
    pub(crate) challenge_solved_at: u64,
    /// `None` if the client has solved no CAPTCHA.
    pub(crate) captcha_solved_at: Option<u64>,
    /// From the last challenge.
    pub(crate) signals: Signals,
    /// The address that asked for the challenge. It is always recorded, so that `AddressBinding` can be turned on at any time.
    pub(super) address: Option<IpAddr>,
    /// The host that issued it, or the entry of `TokenDomains` that covers that host.
    pub(super) domain: Vec<u8>,
}

impl Token {
    /// When the client last gave this proof, if it ever did.
    pub(crate) fn solved_at(&self, proof: Proof) -> Option<u64> {
        match proof {
            Proof::Challenge => Some(self.challenge_solved_at),
            Proof::Captcha => self.captcha_solved_at,
        }
    }

    /// Identifies the client's latest solution of this kind, however often the token is sealed again.
    pub(crate) fn solution_key(&self, proof: Proof) -> Option<Vec<u8>> {
        Some([&self.id.0[..], &self.solved_at(proof)?.to_le_bytes()].concat())
    }

    pub(super) fn last_solved_at(&self) -> u64 {
        self.challenge_solved_at
            .max(self.captcha_solved_at.unwrap_or(0))
    }

    /// Takes over any later solve times from a token of the same client, which another tab may have got.
    pub(super) fn keep_later_times(&mut self, current: &Token) {
        if current.id == self.id {
            self.challenge_solved_at = self.challenge_solved_at.max(current.challenge_solved_at);
            self.captcha_solved_at = self.captcha_solved_at.max(current.captcha_solved_at);
        }
    }

    /// ```text
    /// id: [u8; 16]  challenge: u64  captcha: u64  flags: u8  traits: u32  address: [u8; 16]  domain
    /// ```
    ///
    /// Numbers are little-endian, and zero stands for no time and no address.
    pub(super) fn encode(&self) -> Vec<u8> {
        let flags = u8::from(self.signals.automated_browser)
            | u8::from(self.signals.automation_extension) << 1
            | u8::from(self.signals.inconsistent_browser) << 2;
        let address = match self.address {
            Some(IpAddr::V4(address)) => address.to_ipv6_mapped(),
            Some(IpAddr::V6(address)) => address,
            None => Ipv6Addr::UNSPECIFIED,
        };
        [
            &self.id.0[..],
            &self.challenge_solved_at.to_le_bytes(),
            &self.captcha_solved_at.unwrap_or(0).to_le_bytes(),
            &[flags],
            &self.signals.traits.to_le_bytes(),
            &address.octets(),
            &self.domain,
        ]
        .concat()
    }

    pub(super) fn decode(mut bytes: &[u8]) -> Option<Token> {
        let id = ClientId(take(&mut bytes)?);
        let challenge_solved_at = u64::from_le_bytes(take(&mut bytes)?);
        let captcha_solved_at = u64::from_le_bytes(take(&mut bytes)?);
        let [flags] = take(&mut bytes)?;
        let traits = u32::from_le_bytes(take(&mut bytes)?);
        let address = Ipv6Addr::from(take::<16>(&mut bytes)?);
        Some(Token {
            id,
            challenge_solved_at,
            captcha_solved_at: (captcha_solved_at != 0).then_some(captcha_solved_at),
            signals: Signals {
                automated_browser: flags & 1 != 0,
                automation_extension: flags & 2 != 0,
                inconsistent_browser: flags & 4 != 0,
                traits,
            },
            address: (!address.is_unspecified()).then(|| address.to_canonical()),
            domain: bytes.to_vec(),
        })
    }
}
