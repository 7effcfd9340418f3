//! The address blocks that verify the largest crawlers while their operators' lists are not packed.
//!
//! Each is the operator's own, has been in its published list or documentation for years, and holds no cloud
//! customers. They are not the whole of any list: a crawler's other addresses share the limit on unchecked claims.

/// By the name of the list under `crawlers/` that replaces them.
#[rustfmt::skip]
const BLOCKS: [(&str, &[&str]); 5] = [
    ("applebot", &["17.0.0.0/8"]),
    ("bingbot", &[
        "13.66.139.0/24", "40.77.167.0/24", "40.77.188.0/22", "40.77.202.0/24", "52.167.144.0/24",
        "65.55.210.0/24", "157.55.39.0/24", "199.30.24.0/23", "207.46.13.0/24",
    ]),
    ("google-special", &[
        "66.249.87.0/24", "66.249.89.0/24", "66.249.90.0/23", "66.249.92.0/24", "72.14.199.0/24",
        "74.125.148.0/22", "74.125.216.0/22", "209.85.238.0/24", "2001:4860:4801::/48",
    ]),
    ("googlebot", &["66.249.64.0/20", "192.178.4.0/22", "2001:4860:4801::/48"]),
    ("meta", &[
        "31.13.64.0/18", "57.141.0.0/19", "66.220.144.0/20", "69.63.176.0/20", "69.171.224.0/19",
        "173.252.64.0/18", "2a03:2880::/32",
    ]),
];

/// The blocks of these lists, whose names have commas between them.
pub(super) fn blocks(lists: &str) -> impl Iterator<Item = ipnet::IpNet> {
    let named = BLOCKS
        .iter()
        .filter(move |(name, _)| lists.split(',').any(|list| list == *name));
    named.flat_map(|(_, blocks)| blocks.iter().filter_map(|block| block.parse().ok()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_block_is_a_network() {
        for (name, written) in BLOCKS {
            let parsed = blocks(name).map(|block| block.trunc().to_string());
            assert_eq!(Vec::from_iter(parsed), written);
        }
    }
}
