//! Address bans as nftables sets. Reasons are left out, so no one's text reaches a file that root loads.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

/// The addresses from `first` to `last`, and how long they stay banned.
struct Span {
    first: u128,
    last: u128,
    seconds: u64,
}

/// A file for `nft -f`. Loading it replaces the sets' elements in one step, and keeps the table's chains.
pub(super) fn sets(mut bans: Vec<(IpNet, u64)>) -> String {
    // A timeout of 0 would mean for ever.
    bans.retain(|(_, seconds)| *seconds > 0);
    bans.sort();
    let (v4, v6): (Vec<_>, Vec<_>) = bans.into_iter().partition(|(it, _)| it.addr().is_ipv4());
    "add table inet ratewall\n".to_owned()
        + &set("ipv4", &v4, |bits| Ipv4Addr::from_bits(bits as u32).into())
        + &set("ipv6", &v6, |bits| Ipv6Addr::from_bits(bits).into())
}

fn set(family: &str, bans: &[(IpNet, u64)], address: fn(u128) -> IpAddr) -> String {
    let name = format!("inet ratewall banned_{family}");
    let mut text = format!(
        "add set {name} {{ type {family}_addr; flags interval, timeout; }}\nflush set {name}\n"
    );
    let element = |Span {
                       first,
                       last,
                       seconds,
                   }| {
        let (start, host_bits) = (address(first), first ^ last);
        let is_cidr = first & host_bits == 0 && host_bits & host_bits.wrapping_add(1) == 0;
        let range = if first == last {
            start.to_string()
        } else if is_cidr {
            let length = u32::from(IpNet::from(start).max_prefix_len()) - host_bits.count_ones();
            format!("{start}/{length}")
        } else {
            format!("{start}-{}", address(last))
        };
        format!(
            "  {range} timeout {}d{}s,\n",
            seconds / 86_400,
            seconds % 86_400
        )
    };
    if !bans.is_empty() {
        let elements: String = disjoint(bans).into_iter().map(element).collect();
        text += &format!("add element {name} {{\n{elements}}}\n");
    }
    text
}

/// nftables refuses elements that overlap. Each address gets the longest of the bans that cover it.
///
/// `bans` are sorted, so a range comes before those inside it, and those come from left to right.
fn disjoint(bans: &[(IpNet, u64)]) -> Vec<Span> {
    let bits = |address| match address {
        IpAddr::V4(v4) => v4.to_bits().into(),
        IpAddr::V6(v6) => v6.to_bits(),
    };
    // `ahead` has the spans that a later range may still lie in, the leftmost on top.
    let (mut done, mut ahead) = (Vec::new(), Vec::<Span>::new());
    for &(range, seconds) in bans {
        let (first, last) = (bits(range.network()), bits(range.broadcast()));
        while let Some(passed) = ahead.pop_if(|span| span.last < first) {
            done.push(passed);
        }
        if ahead.last().is_some_and(|outer| outer.seconds >= seconds) {
            continue;
        }
        if let Some(outer) = ahead.pop() {
            if outer.first < first {
                done.push(Span {
                    last: first - 1,
                    ..outer
                });
            }
            if last < outer.last {
                ahead.push(Span {
                    first: last + 1,
                    ..outer
                });
            }
        }
        ahead.push(Span {
            first,
            last,
            seconds,
        });
    }
    done.extend(ahead.into_iter().rev());
    done
}
