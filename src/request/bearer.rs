//! A key that requests present as `Authorization: Bearer KEY`.

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::request::{Request, split_once};

/// The variable in the module's environment that turns on the routes of saved state, and holds their key.
pub const KEY_VARIABLE: &str = "RATEWALL_RUN_KEY";

/// Digests are compared, so that not even the key's length shows in the time taken.
#[derive(Clone, Copy, Default)]
pub(crate) struct AdminKey(pub(crate) [u8; 32]);

impl AdminKey {
    pub(crate) fn new(key: &str) -> Self {
        Self(Sha256::digest(key).into())
    }

    pub(crate) fn is_in(&self, request: &Request) -> bool {
        let (scheme, key) = split_once(request.header("authorization").unwrap_or_default(), b' ');
        let digest = Sha256::digest(key.unwrap_or_default().trim_ascii());
        scheme.eq_ignore_ascii_case(b"bearer") && bool::from(digest[..].ct_eq(&self.0))
    }
}
