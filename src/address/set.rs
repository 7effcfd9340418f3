//! A set of networks, as an IP set holds them.

use std::net::IpAddr;

use ipnet::IpNet;

use super::embedded::unwrapped;

/// Sorted, disjoint ranges of first and last address. An IPv6 network never holds an IPv4 client, not even `::/0`.
#[derive(Clone, Debug, Default)]
pub(crate) struct AddressSet {
    pub(crate) v4: Vec<(u32, u32)>,
    pub(crate) v6: Vec<(u128, u128)>,
}

impl AddressSet {
    /// A network of wrapped IPv4 addresses, as in `::ffff:0:0/96`, stands for its IPv4 form. Host bits are ignored.
    pub(crate) fn new(nets: impl IntoIterator<Item = IpNet>) -> AddressSet {
        let (mut v4, mut v6) = (Vec::new(), Vec::new());
        for net in nets {
            match (unwrapped(net.network()), unwrapped(net.broadcast()), net) {
                (IpAddr::V4(first), IpAddr::V4(last), _) => v4.push((first.into(), last.into())),
                (.., IpNet::V6(net)) => v6.push((net.network().into(), net.broadcast().into())),
                (.., IpNet::V4(_)) => {}
            }
        }
        AddressSet {
            v4: merged(v4),
            v6: merged(v6),
        }
    }

    /// Adds the ranges of [`super::packed_ranges`]. `None` if the text is damaged.
    pub(crate) fn with_packed(mut self, text: &str) -> Option<AddressSet> {
        let [v4, v6] = super::packed_ranges::unpack(text)?;
        for (first, last) in v4 {
            self.v4
                .push((first.try_into().ok()?, last.try_into().ok()?));
        }
        self.v6.extend(v6);
        Some(AddressSet {
            v4: merged(self.v4),
            v6: merged(self.v6),
        })
    }

    /// Whether any of its addresses is in that network.
    pub(crate) fn overlaps(&self, network: IpNet) -> bool {
        fn any<T: Ord>(ours: &[(T, T)], theirs: &[(T, T)]) -> bool {
            theirs
                .iter()
                .any(|(from, to)| ours.iter().any(|(first, last)| first <= to && from <= last))
        }
        let other = AddressSet::new([network]);
        any(&self.v4, &other.v4) || any(&self.v6, &other.v6)
    }

    /// `ip` must be [`unwrapped`].
    pub(crate) fn contains(&self, ip: IpAddr) -> bool {
        match ip {
            IpAddr::V4(ip) => holds(&self.v4, ip.into()),
            IpAddr::V6(ip) => holds(&self.v6, ip.into()),
        }
    }
}

fn merged<T: Ord + Copy>(mut ranges: Vec<(T, T)>) -> Vec<(T, T)> {
    ranges.sort_unstable();
    ranges.dedup_by(|next, kept| {
        let overlaps = next.0 <= kept.1;
        if overlaps {
            kept.1 = kept.1.max(next.1);
        }
        overlaps
    });
    ranges.shrink_to_fit();
    ranges
}

fn holds<T: Ord + Copy>(ranges: &[(T, T)], address: T) -> bool {
    let at = ranges.partition_point(|&(_, last)| last < address);
    ranges.get(at).is_some_and(|&(first, _)| first <= address)
}
