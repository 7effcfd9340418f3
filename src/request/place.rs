//! The country, region and autonomous system of an address, from the packed tables or else from headers.

use std::net::IpAddr;

use super::{Request, Sources};
use crate::address::{Network, Tables};

/// `Settings.Geo`. Names are in lower case.
#[derive(Default)]
pub(crate) struct GeoHeaders {
    pub country: Option<String>,
    pub region: Option<String>,
    pub asn: Option<String>,
}

impl Sources {
    /// The module's address data.
    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    pub(crate) fn has_countries(&self) -> bool {
        self.tables.has_countries() || self.geo_headers.country.is_some()
    }

    pub(crate) fn has_regions(&self) -> bool {
        self.tables.has_regions() || self.geo_headers.region.is_some()
    }

    pub(crate) fn has_asns(&self) -> bool {
        self.tables.has_asns() || self.geo_headers.asn.is_some()
    }
}

/// A geo header describes the client, so where the facts come from a header, `address` is ignored.
impl Request {
    /// The ISO 3166 code, in upper case.
    pub fn country(&self, address: Option<IpAddr>) -> Option<String> {
        let tables = &self.sources.tables;
        if tables.has_countries() {
            return Some(tables.place(address?)?.country.into());
        }
        let country = code(self.geo_header(&self.sources.geo_headers.country)?)?;
        (country.len() == 2 && country != "XX").then_some(country)
    }

    /// The part of the ISO 3166-2 code after the country: `WA` of `US-WA`.
    pub(crate) fn region(&self, address: Option<IpAddr>) -> Option<String> {
        let tables = &self.sources.tables;
        if tables.has_regions() {
            return Some(tables.place(address?)?.region?.into());
        }
        let region = self.geo_header(&self.sources.geo_headers.region)?;
        code(region.rsplit('-').next()?)
    }

    /// As in AWS, an address that no system is known to announce has the number 0.
    pub fn asn(&self, address: Option<IpAddr>) -> u32 {
        if self.sources.tables.has_asns() {
            return self.network(address).map_or(0, |network| network.asn);
        }
        self.geo_header(&self.sources.geo_headers.asn)
            .and_then(|asn| asn.trim_start_matches(['A', 'S', 'a', 's']).parse().ok())
            .unwrap_or(0)
    }

    /// Its name where the data has one, else its system's number.
    pub(crate) fn organization(&self, address: Option<IpAddr>) -> Option<String> {
        if let Some(name) = self
            .network(address)
            .and_then(|network| network.organization)
        {
            return Some(name.into());
        }
        let asn = self.asn(address);
        (asn != 0).then(|| format!("AS{asn}"))
    }

    pub(crate) fn network(&self, address: Option<IpAddr>) -> Option<Network<'static>> {
        self.sources.tables.network(address?)
    }

    /// The last value, since one that the client sent precedes one that a proxy appended.
    fn geo_header(&self, name: &Option<String>) -> Option<&str> {
        let line = self.headers().values(name.as_ref()?).last()?;
        Some(str::from_utf8(line).ok()?.rsplit(',').next()?.trim())
    }
}

/// Codes end up in labels, so nothing else that a header holds gets through.
fn code(text: &str) -> Option<String> {
    let is_code = (1..=3).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_alphanumeric());
    is_code.then(|| text.to_ascii_uppercase())
}
