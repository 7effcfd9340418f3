//! The key of an instance: one value for each part, as bytes of bounded length.
//!
//! Each value is a tag, a length and that many bytes, so no two lists of values give the same key.

use std::fmt;
use std::hash::Hasher;
use std::net::IpAddr;

use ipnet::IpNet;
use siphasher::sip128::{Hasher128, SipHasher13};

use crate::address::embedded::client_network;
use crate::store::address_bans::network_of;

/// As much of a text as AWS logs. The rest is kept as a digest.
pub(crate) const SHOWN_BYTES: usize = 32;
/// The same for a quota, whose keys must tell an operator whom to bill.
pub(crate) const SHOWN_BYTES_OF_QUOTA: usize = 200;
const DIGEST_BYTES: usize = 16;

const ADDRESS: u8 = b'a';
const TEXT: u8 = b't';
const LONG_TEXT: u8 = b'l';
const INVALID: u8 = b'i';

/// A request's values for the keys of a rate rule. Requests with equal keys are one instance.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InstanceKey(Vec<u8>);

/// One value of a key, for showing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    /// An address, or an IPv6 prefix.
    Address(IpNet),
    /// Text from the client.
    Text {
        /// Its first 32 bytes, or 200 in a quota.
        start: &'a [u8],
        /// Whether more bytes followed.
        is_cut: bool,
    },
    /// Shared by all requests whose value is malformed or absent.
    Invalid,
    /// Shared by this client's requests whose value cannot be read, as in a body that is too large.
    InvalidFrom(IpNet),
}

impl InstanceKey {
    pub(crate) fn address(address: IpAddr, ipv6_prefix_length: u8) -> Self {
        Self::network(ADDRESS, address, ipv6_prefix_length)
    }

    fn network(tag: u8, address: IpAddr, ipv6_prefix_length: u8) -> Self {
        match client_network(address, ipv6_prefix_length) {
            (IpAddr::V4(v4), _) => {
                let [a, b, c, d] = v4.octets();
                Self(vec![tag, 5, 32, a, b, c, d])
            }
            (IpAddr::V6(v6), length) => Self::tagged(tag, &[&[length], &v6.octets()]),
        }
    }

    pub(crate) fn text(text: &[u8]) -> Self {
        Self::text_showing(text, SHOWN_BYTES)
    }

    pub(crate) fn text_showing(text: &[u8], shown_bytes: usize) -> Self {
        let Some((start, [_, ..])) = text.split_at_checked(shown_bytes) else {
            return Self::tagged(TEXT, &[text]);
        };
        // The digest needs no secret key: to make a collision with a value, an attacker must know
        // the value, and could then simply send it.
        let mut digest = SipHasher13::new();
        digest.write(text);
        Self::tagged(LONG_TEXT, &[start, &digest.finish128().as_bytes()])
    }

    pub(crate) fn invalid() -> Self {
        Self::tagged(INVALID, &[])
    }

    /// One client's own invalid value. A whole IPv6 /64 is one client, whatever the rule says, since
    /// each further instance would be a further allowance for hidden values.
    pub(crate) fn invalid_from(client: Option<IpAddr>, ipv6_prefix_length: u8) -> Self {
        let own = |client| Self::network(INVALID, client, ipv6_prefix_length.min(64));
        client.map_or_else(Self::invalid, own)
    }

    pub(crate) fn is_invalid(&self) -> bool {
        self.0.first() == Some(&INVALID)
    }

    fn tagged(tag: u8, pieces: &[&[u8]]) -> Self {
        let length: usize = pieces.iter().map(|piece| piece.len()).sum();
        let mut bytes = Vec::with_capacity(2 + length);
        bytes.extend([tag, length as u8]);
        pieces
            .iter()
            .for_each(|piece| bytes.extend_from_slice(piece));
        Self(bytes)
    }

    pub(crate) fn followed_by(&self, next: &Self) -> Self {
        Self([self.as_bytes(), next.as_bytes()].concat())
    }

    /// The key whose [`Self::as_bytes`] are these.
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }

    /// The form in which the store hashes and keeps it.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub(crate) fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    /// Its values, in the order of the rule's keys.
    pub fn values(&self) -> impl Iterator<Item = Value<'_>> {
        self.stored_values().map(|(value, _)| value)
    }

    /// Each value, with its bytes in the key. Those tell apart long texts that start alike.
    pub(crate) fn stored_values(&self) -> impl Iterator<Item = (Value<'_>, &[u8])> {
        let mut rest = self.as_bytes();
        std::iter::from_fn(move || {
            let (tag, length) = (*rest.split_off_first()?, *rest.split_off_first()?);
            let bytes = rest.split_off(..length.into())?;
            let value = match tag {
                ADDRESS => Value::Address(network_of(bytes)?),
                TEXT => Value::Text {
                    start: bytes,
                    is_cut: false,
                },
                LONG_TEXT => Value::Text {
                    start: bytes.split_last_chunk::<DIGEST_BYTES>()?.0,
                    is_cut: true,
                },
                _ => network_of(bytes).map_or(Value::Invalid, Value::InvalidFrom),
            };
            Some((value, bytes))
        })
    }
}

/// Text is not escaped. The caller must do that, as the place where it goes requires.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Address(net) if net.prefix_len() == net.max_prefix_len() => net.addr().fmt(f),
            Self::Address(net) => net.fmt(f),
            Self::Text { start, .. } => String::from_utf8_lossy(start).fmt(f),
            Self::Invalid => f.write_str("INVALID"),
            Self::InvalidFrom(net) => write!(f, "INVALID:{}", Self::Address(*net)),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn key_of(texts: &[Vec<u8>]) -> InstanceKey {
        let append = |key: InstanceKey, text: &Vec<u8>| key.followed_by(&InstanceKey::text(text));
        texts.iter().fold(InstanceKey::default(), append)
    }

    proptest! {
        #[test]
        fn moving_the_boundary_between_two_values_gives_another_key(text: Vec<u8>, cut in 1..99_usize) {
            let (first, second) = text.split_at(cut.min(text.len()));
            let is_moved = !second.is_empty();
            let keys = [key_of(&[first.into(), second.into()]), key_of(&[text.clone(), Vec::new()])];
            prop_assert_eq!(keys.first() != keys.last(), is_moved);
        }
    }

    #[test]
    fn long_values_that_differ_only_at_their_end_have_different_keys_of_one_length() {
        let [a, b] =
            [b'a', b'b'].map(|last| InstanceKey::text(&[vec![b'x'; 100_000], vec![last]].concat()));
        assert_ne!(a, b);
        assert_eq!(a.as_bytes().len(), 2 + SHOWN_BYTES + 16);
        assert!(a.values().eq(b.values()));
    }

    #[test]
    fn the_shortest_and_longest_ipv6_prefixes_mask_correctly() {
        let address = IpAddr::from([0x2001, 0xdb8, 0, 0, 0, 0, 0, 0xffff]);
        let shown = |length| {
            Vec::from_iter(
                InstanceKey::address(address, length)
                    .values()
                    .map(|value| value.to_string()),
            )
        };
        assert_eq!(
            [0, 127, 128].map(shown),
            [["::/0"], ["2001:db8::fffe/127"], ["2001:db8::ffff"]]
        );
    }
}
