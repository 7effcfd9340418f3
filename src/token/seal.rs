//! Everything that a client carries for us is sealed: it can neither read nor alter it.
//!
//! ```text
//! base64url( version: u8  key hint: u8  nonce: [u8; 24]  ciphertext  tag: [u8; 16] )
//! ```
//!
//! The cipher is XChaCha20-Poly1305, whose nonces are long enough to be random in every worker of a fleet.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305};
use hkdf::Hkdf;
use sha2::Sha256;

const VERSION: u8 = 1;
/// Longer than anything that we seal, so that longer text is refused unread.
const MAX_TEXT: usize = 600;

pub(crate) type Nonce = [u8; 24];

/// Authenticated with the contents, so that a challenge or a puzzle never passes for a token.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Token = 1,
    Challenge = 2,
    Puzzle = 3,
}

/// The keys of the configured secrets. The first seals, and all open.
#[derive(Clone)]
pub struct Keys {
    first: Key,
    others: Vec<Key>,
}

#[derive(Clone)]
struct Key {
    /// Saves trying every key on every forgery.
    hint: u8,
    cipher: XChaCha20Poly1305,
}

impl Key {
    /// HKDF-SHA256 with no salt gives the key, and then the hint.
    fn derive(secret: &[u8]) -> Key {
        let mut derived = [0; 33];
        // It refuses only to give kilobytes.
        let _ = Hkdf::<Sha256>::new(None, secret).expand(b"ratewall token v1", &mut derived);
        let [key @ .., hint] = derived;
        Key {
            hint,
            cipher: XChaCha20Poly1305::new(&key.into()),
        }
    }
}

impl Keys {
    pub fn new(first: &[u8], others: &[&[u8]]) -> Keys {
        Keys {
            first: Key::derive(first),
            others: others.iter().map(|secret| Key::derive(secret)).collect(),
        }
    }

    pub(super) fn seal(&self, purpose: Purpose, nonce: Nonce, mut contents: Vec<u8>) -> String {
        let Key { hint, cipher } = &self.first;
        let context = [VERSION, *hint, purpose as u8];
        match cipher.encrypt_inout_detached(&nonce.into(), &context, contents.as_mut_slice().into())
        {
            Ok(tag) => {
                URL_SAFE_NO_PAD.encode([&[VERSION, *hint][..], &nonce, &contents, &tag].concat())
            }
            // Only contents of hundreds of gigabytes are refused.
            Err(_) => String::new(),
        }
    }

    pub(super) fn open(&self, purpose: Purpose, text: &[u8]) -> Option<Vec<u8>> {
        if text.len() > MAX_TEXT {
            return None;
        }
        let bytes = URL_SAFE_NO_PAD.decode(text).ok()?;
        let [VERSION, hint, rest @ ..] = bytes.as_slice() else {
            return None;
        };
        let (nonce, rest) = rest.split_first_chunk::<24>()?;
        let (ciphertext, tag) = rest.split_last_chunk::<16>()?;
        let context = [VERSION, *hint, purpose as u8];
        let keys = std::iter::once(&self.first).chain(&self.others);
        keys.filter(|key| key.hint == *hint).find_map(|key| {
            let mut contents = ciphertext.to_vec();
            key.cipher
                .decrypt_inout_detached(
                    nonce.into(),
                    &context,
                    contents.as_mut_slice().into(),
                    tag.into(),
                )
                .ok()?;
            Some(contents)
        })
    }
}

impl std::fmt::Debug for Keys {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Keys").finish_non_exhaustive()
    }
}

/// Takes the next field from contents that were opened.
pub(super) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}
