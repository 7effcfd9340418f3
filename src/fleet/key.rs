//! The fleet key, and the keys that are derived from it. None of them is ever stored or shown.

use chacha20poly1305::XChaCha20Poly1305;
use chacha20poly1305::aead::{Aead, KeyInit, Payload};
use hkdf::Hkdf;
use sha2::Sha256;

use crate::wire;

/// The least length of a fleet key. Anybody who sees one message can test guesses at the key, so it
/// must not be a password.
pub const LEAST_KEY_BYTES: usize = 32;

/// The nonce of one encrypted message. It is random, and never used twice.
pub type Nonce = [u8; 24];

/// The keys that are derived from the secret which a fleet's proxies and relays share.
#[derive(Clone)]
pub struct FleetKey {
    /// Keys the fingerprints, so that an instance has the same one on every proxy.
    pub(super) hash_key: [u8; 16],
    cipher: XChaCha20Poly1305,
    id: u64,
    token_secret: [u8; 32],
}

impl FleetKey {
    /// `None` if the secret is too short. White space around it is ignored.
    pub fn new(secret: &str) -> Option<Self> {
        let secret = Some(secret.trim()).filter(|secret| secret.len() >= LEAST_KEY_BYTES)?;
        let source = Hkdf::<Sha256>::new(Some(b"ratewall fleet 1"), secret.as_bytes());
        let (mut hash_key, mut cipher_key, mut id) = ([0; 16], [0; 32], [0; 8]);
        source.expand(b"fingerprints", &mut hash_key).ok()?;
        source.expand(b"messages", &mut cipher_key).ok()?;
        source.expand(b"id", &mut id).ok()?;
        let mut token_secret = [0; 32];
        source.expand(b"tokens", &mut token_secret).ok()?;
        Some(Self {
            hash_key,
            cipher: XChaCha20Poly1305::new(&cipher_key.into()),
            id: u64::from_le_bytes(id),
            token_secret,
        })
    }

    /// Keeps this fleet's names apart from another's, in Redis and in shared data. It is no secret.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The secret for tokens, where `Settings.Token` gives none.
    pub(crate) fn token_secret(&self) -> &[u8] {
        &self.token_secret
    }

    /// Encrypts `text`, and puts the nonce before it. [`FleetKey::open`] needs the same `purpose`.
    pub(crate) fn seal(&self, nonce: &Nonce, purpose: &[u8], text: &[u8]) -> Vec<u8> {
        let payload = Payload {
            msg: text,
            aad: purpose,
        };
        // It fails only past 256 GB.
        let sealed = self.cipher.encrypt(nonce.into(), payload);
        [&nonce[..], &sealed.unwrap_or_default()].concat()
    }

    pub(crate) fn open(&self, purpose: &[u8], mut sealed: &[u8]) -> Option<Vec<u8>> {
        let nonce: Nonce = wire::take_array(&mut sealed)?;
        let payload = Payload {
            msg: sealed,
            aad: purpose,
        };
        self.cipher.decrypt(&nonce.into(), payload).ok()
    }
}
