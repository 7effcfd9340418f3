//! The admin routes for the person on call.

mod address_bans;
mod top;
mod why;

use ratewall_testkit::prelude::*;

use crate::counting::admin;

pub fn from(address: &str) -> Request {
    Request::get("/").client(address)
}

pub fn ban(proxy: &Proxy, ranges: &[&str], seconds: u64) -> Value {
    admin(
        proxy,
        "POST",
        &format!(
            "address-bans?seconds={seconds}&key={}",
            ranges.join("&key=")
        ),
    )
    .json()
}

/// The ranges that are banned, sorted.
pub fn banned(proxy: &Proxy) -> Vec<String> {
    let (mut ranges, mut page) = (Vec::new(), Some(0));
    while let Some(number) = page {
        let answer = admin(proxy, "GET", &format!("address-bans?page={number}")).json();
        let bans = answer["Bans"].as_array().unwrap().iter();
        ranges.extend(bans.map(|ban| ban["Range"].as_str().unwrap().to_owned()));
        page = answer["NextPage"].as_u64();
    }
    ranges.sort();
    ranges
}

/// Two requests to `/login` in ten minutes, and then an address ban of 15 minutes.
pub fn banning_everywhere() -> Value {
    let scope =
        json!({ "ScopeDownStatement": acl::path_starts_with("/login"), "IPv6PrefixLength": 64 });
    crate::counting::rule(
        2,
        600,
        scope,
        json!({ "BanSec": 900, "BanScope": "WEB_ACL" }),
    )
}
