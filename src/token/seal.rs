//! Authenticated encryption of tokens, challenges and puzzles, so that a client can neither read nor alter them.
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
/// Longer than anything that we seal, so that longer text is refused without decoding it.
const MAX_TEXT: usize = 600;

/// Random for each message.
pub(crate) type Nonce = [u8; 24];

/// Authenticated with the contents, so that a challenge or a puzzle is never accepted as a token.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Token = 1,
    Challenge = 2,
    Puzzle = 3,
}

/// The keys of the configured secrets. The first encrypts, and all are tried for decrypting.
#[derive(Clone)]
pub(crate) struct Keys {
    first: DerivedKey,
    others: Vec<DerivedKey>,
}

#[derive(Clone)]
struct DerivedKey {
    /// Sent with each message, so that usually only one key has to be tried.
    hint: u8,
    cipher: XChaCha20Poly1305,
}

impl DerivedKey {
    /// HKDF-SHA256 with no salt gives the key, and then the hint.
    fn derive(secret: &[u8]) -> DerivedKey {
        let mut derived = [0; 33];
        // This fails only for an output of more than 8,160 bytes.
        let _ = Hkdf::<Sha256>::new(None, secret).expand(b"ratewall token v1", &mut derived);
        let [key @ .., hint] = derived;
        DerivedKey {
            hint,
            cipher: XChaCha20Poly1305::new(&key.into()),
        }
    }
}

impl Keys {
    /// Derives a key from each secret.
    pub(crate) fn new(first: &[u8], others: &[&[u8]]) -> Keys {
        Keys {
            first: DerivedKey::derive(first),
            others: others
                .iter()
                .map(|secret| DerivedKey::derive(secret))
                .collect(),
        }
    }

    /// Encrypts `contents` with the first key.
    pub(super) fn seal(&self, purpose: Purpose, nonce: Nonce, mut contents: Vec<u8>) -> String {
        let DerivedKey { hint, cipher } = &self.first;
        let associated_data = [VERSION, *hint, purpose as u8];
        match cipher.encrypt_inout_detached(
            &nonce.into(),
            &associated_data,
            contents.as_mut_slice().into(),
        ) {
            Ok(tag) => {
                URL_SAFE_NO_PAD.encode([&[VERSION, *hint][..], &nonce, &contents, &tag].concat())
            }
            // Only contents of hundreds of gigabytes are refused.
            Err(_) => String::new(),
        }
    }

    /// The contents, if one of the keys sealed `text` for this purpose.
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
        let associated_data = [VERSION, *hint, purpose as u8];
        let keys = std::iter::once(&self.first).chain(&self.others);
        keys.filter(|key| key.hint == *hint).find_map(|key| {
            let mut contents = ciphertext.to_vec();
            key.cipher
                .decrypt_inout_detached(
                    nonce.into(),
                    &associated_data,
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

/// Takes the next `N` bytes from decrypted contents.
pub(super) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed_by(secret: &[u8]) -> String {
        Keys::new(secret, &[]).seal(Purpose::Token, [7; 24], b"contents".into())
    }

    #[test]
    fn a_message_opens_only_for_its_purpose_and_with_one_of_the_secrets() {
        let (text, rotated) = (sealed_by(b"old"), Keys::new(b"new", &[b"old"]));
        assert_eq!(
            rotated.open(Purpose::Token, text.as_bytes()),
            Some(b"contents".into())
        );
        assert_eq!(rotated.open(Purpose::Puzzle, text.as_bytes()), None);
        assert_eq!(
            Keys::new(b"new", &[]).open(Purpose::Token, text.as_bytes()),
            None
        );
    }

    #[test]
    fn two_secrets_with_the_same_hint_are_both_tried() {
        let hint = DerivedKey::derive(b"old").hint;
        let mut secrets = (0_u32..).map(u32::to_le_bytes);
        let twin = secrets
            .find(|secret| DerivedKey::derive(secret).hint == hint)
            .unwrap();
        let keys = Keys::new(&twin, &[b"old"]);
        assert!(
            keys.open(Purpose::Token, sealed_by(b"old").as_bytes())
                .is_some()
        );
    }
}
