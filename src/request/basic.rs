//! HTTP Basic credentials.

use std::hash::Hasher;

use siphasher::sip128::{Hasher128, SipHasher13};

use super::encoding::{base64, base64_digit};
use super::{Request, split_once};

/// Headers that start like this differ between two sendings of one request, and hold no guess.
const CHANGING_HEADERS: &str = "accept b3 baggage cache-control cdn-loop cf- connection date forwarded if- \
    pragma request-id sentry-trace traceparent tracestate true-client-ip user-agent via x-amzn-trace-id x-azure- \
    x-b3- x-cloud-trace-context x-correlation-id x-datadog- x-envoy- x-forwarded- x-ratewall- x-real-ip x-request- x-varnish";

/// Each `user:password`, decoded as leniently as any origin may.
fn credentials(request: &Request) -> impl Iterator<Item = Vec<u8>> {
    // Envoy joins a repeated Authorization with commas.
    let values = request
        .headers()
        .values("authorization")
        .flat_map(|line| line.split(|byte| *byte == b','));
    values.filter_map(|value| {
        let (scheme, digits) = value.trim_ascii().split_at_checked("basic".len())?;
        let is_basic =
            scheme.eq_ignore_ascii_case(b"basic") && digits.first()?.is_ascii_whitespace();
        is_basic.then(|| base64(digits.iter().copied().filter_map(base64_digit)))
    })
}

pub(crate) fn users(request: &Request) -> impl Iterator<Item = Vec<u8>> {
    credentials(request).map(|both| split_once(&both, b':').0.to_vec())
}

/// A request with Basic credentials, as a rule on failures remembers it.
#[derive(Debug)]
pub(crate) struct BasicAttempt {
    /// Stands for the host and the credentials.
    pub credentials: [u8; 16],
    /// Stands for all of the request that could hold a guess. `None` if it has a body.
    pub request: Option<[u8; 16]>,
}

impl BasicAttempt {
    /// The digests need no secret key, since the store hashes them again with one.
    #[inline(never)]
    pub(crate) fn of(request: &Request) -> Option<Self> {
        credentials(request).next()?;
        let (mut digest, headers) = (SipHasher13::new(), request.headers());
        let mut add = |parts: &mut dyn Iterator<Item = &[u8]>| {
            for part in parts {
                digest.write_u64(part.len() as u64);
                digest.write(part);
            }
            digest.finish128().as_bytes()
        };
        let credentials = add(&mut headers
            .values("host")
            .chain(headers.values("authorization")));
        let is_constant = |(name, _): &(&[u8], &[u8])| {
            !CHANGING_HEADERS
                .split(' ')
                .any(|it| name.starts_with(it.as_bytes()))
        };
        let whole = add(&mut headers.pairs().filter(is_constant).flat_map(<[_; 2]>::from));
        let has_no_body =
            !request.declares_body() && request.body().is_ok_and(|it| it.prefix.is_empty());
        Some(Self {
            credentials,
            request: has_no_body.then_some(whole),
        })
    }
}
