//! Random bytes that nobody can predict, in a host whose own can be.
//!
//! The host's `random_get` is libc's `random()`, seeded with the process id and the time. So bytes
//! come from HKDF (RFC 5869) of a secret that the operator supplies. The salt need only differ
//! between workers and between starts, and the host's bytes and clock are good enough for that.

use std::cell::RefCell;

use hkdf::Hkdf;
use sha2::Sha256;

use crate::host::abi;
use crate::store::Unavailable;

const VARIABLE: &str = "RATEWALL_RANDOM_SEED";
const LEAST_BYTES: usize = 32;

thread_local! {
    /// This VM's key, and the number of draws from it.
    static SOURCE: RefCell<Option<(Hkdf<Sha256>, u64)>> = const { RefCell::new(None) };
}

fn secret() -> Option<String> {
    let secret = std::env::var(VARIABLE).ok();
    secret.filter(|secret| secret.trim().len() >= LEAST_BYTES)
}

pub(super) fn check() -> Result<(), String> {
    secret().map(drop).ok_or_else(|| {
        format!(
            "ngx_wasm_module's random numbers can be predicted, so ratewall needs a secret of \
             {LEAST_BYTES} bytes or more in {VARIABLE}; make one with `openssl rand -base64 32`, \
             and add `env {VARIABLE};` to nginx.conf"
        )
    })
}

fn extract() -> Result<Hkdf<Sha256>, Unavailable> {
    let mut drawn = [0; 32];
    abi::fill_random(&mut drawn)?;
    let salt = [&drawn[..], &abi::now()?.to_le_bytes()].concat();
    let secret = secret().ok_or(Unavailable)?;
    Ok(Hkdf::new(Some(&salt), secret.as_bytes()))
}

pub(in crate::host) fn fill(buffer: &mut [u8]) -> Result<(), Unavailable> {
    SOURCE.with_borrow_mut(|source| {
        let (key, draws) = match source {
            Some(source) => source,
            None => source.insert((extract()?, 0)),
        };
        *draws += 1;
        let info: [&[u8]; 2] = [b"ratewall random 1", &draws.to_le_bytes()];
        key.expand_multi_info(&info, buffer).or(Err(Unavailable))
    })
}
