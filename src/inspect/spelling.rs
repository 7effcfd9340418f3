//! The filter's own spellings, for a converter to write search strings that they can match.

use crate::statement::transform::{path, spelling};

/// A path as the field `CanonicalPath` gives it.
pub fn canonical_path(written: &str) -> Vec<u8> {
    path::canonical(written.as_bytes().into()).into()
}

/// Credentials as the transformation `AUTH_SCHEME` gives them.
pub fn canonical_credentials(written: &str) -> Vec<u8> {
    spelling::auth_scheme(written.as_bytes().into()).into()
}
