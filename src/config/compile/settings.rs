//! `Settings`, and whether they give rules the facts that they need.

use super::sets::network;
use super::{Compiler, header_name};
use crate::Micros;
use crate::address::set::AddressSet;
use crate::config::Environment;
use crate::config::document::Document;
use crate::config::model::ClientIP;
use crate::config::problem::{Path, Problem};
use crate::features::Features;
use crate::request::claims::ClaimSource;
use crate::request::client::{ClientHeader, TrustedProxies};
use crate::request::place::GeoHeaders;
use crate::request::{Fingerprint, Sources};

#[inline(never)]
pub(super) fn sources(document: &Document, environment: Environment) -> Result<Sources, Problem> {
    let (path, settings) = &document.settings;
    let optional = |parent: &str, member: &str, name: Option<&String>| {
        let path = path.member(parent).member(member);
        name.map(|name| header_name(&path, name)).transpose()
    };
    let client_header = match &settings.client_ip {
        Some(given) => client_header(&path.member("ClientIP"), given)?,
        None => None,
    };
    let geo_headers = match &settings.geo {
        Some(geo) => GeoHeaders {
            country: optional("Geo", "CountryHeader", geo.country_header.as_ref())?,
            region: optional("Geo", "RegionHeader", geo.region_header.as_ref())?,
            asn: optional("Geo", "AsnHeader", geo.asn_header.as_ref())?,
        },
        None => GeoHeaders::default(),
    };
    let prints = settings.fingerprints.as_ref();
    let ja3 = optional(
        "Fingerprints",
        "JA3Header",
        prints.and_then(|given| given.ja3_header.as_ref()),
    )?;
    let ja4 = optional(
        "Fingerprints",
        "JA4Header",
        prints.and_then(|given| given.ja4_header.as_ref()),
    )?;
    let claims = settings.claims.as_ref();
    Ok(Sources {
        claims: ClaimSource {
            header: optional("Claims", "Header", claims.and_then(|it| it.header.as_ref()))?,
            payloads: claims.map(|it| it.payloads.clone()).unwrap_or_default(),
        },
        client_header,
        geo_headers,
        tables: environment.tables.unwrap_or_default(),
        // No client can send these pseudo-headers. A replay fills them from its log.
        ja3_header: ja3.unwrap_or_else(|| ":ja3".into()),
        ja4_header: ja4.unwrap_or_else(|| ":ja4".into()),
    })
}

/// `None` if no proxy is trusted, so that the header is ignored.
fn client_header(path: &Path, given: &ClientIP) -> Result<Option<ClientHeader>, Problem> {
    let name = header_name(&path.member("HeaderName"), &given.header_name)?;
    let trusted = match (given.trusted_hops, &given.trusted_ranges) {
        (Some(_), Some(_)) => return path.fail("give TrustedHops or TrustedRanges, not both"),
        (Some(0), None) => return Ok(None),
        (hops, None) => TrustedProxies::Hops(hops.unwrap_or(1).into()),
        (None, Some(ranges)) => {
            let message = "list the ranges of the proxies in front of Envoy, such as 10.0.0.0/8";
            path.member("TrustedRanges")
                .ensure(!ranges.is_empty(), message)?;
            let networks: Result<Vec<_>, _> = path
                .items("TrustedRanges", ranges)
                .map(|(path, text)| network(text).or_else(|message| path.fail(message)))
                .collect();
            TrustedProxies::Ranges(AddressSet::new(networks?))
        }
    };
    Ok(Some(ClientHeader {
        name,
        trusted,
        sets_filter_state: given.filter_state == Some(true),
    }))
}

pub(super) fn max_instances(document: &Document) -> Result<u64, Problem> {
    let (path, settings) = &document.settings;
    let instances = settings.max_instances.unwrap_or(1_000_000);
    within(&path.member("MaxInstances"), instances, 1, 1_000_000_000)
}

pub(super) fn body_limit(document: &Document) -> usize {
    let configs = document.acl.association_config.iter();
    let limits = configs.flat_map(|config| config.request_body.values());
    let kilobytes = limits.map(|limit| limit.default_size_inspection_limit as usize);
    kilobytes.max().unwrap_or(16) << 10
}

pub(super) fn body_wait(document: &Document) -> Result<Micros, Problem> {
    let (path, settings) = &document.settings;
    let milliseconds = settings.body_wait_ms.unwrap_or(2000).into();
    Ok(within(&path.member("BodyWaitMs"), milliseconds, 1, 600_000)? * 1000)
}

pub(super) fn within(path: &Path, value: u64, least: u64, most: u64) -> Result<u64, Problem> {
    let message = format_args!("expected a number from {least} to {most}, not {value}");
    path.ensure((least..=most).contains(&value), message)?;
    Ok(value)
}

/// A fact about an address that must come from address data or from a header.
#[derive(Clone, Copy)]
pub(super) enum Fact {
    Country,
    Region,
    Asn,
}

impl Compiler<'_> {
    /// Fails if the module cannot know this fact, since the rule would then silently never match.
    pub(super) fn require(&mut self, path: &Path, fact: Fact) -> Result<(), Problem> {
        match self.lack_of(fact) {
            Some(message) if self.environment.tables.is_some() => return path.fail(message),
            Some(message) => self.warn(path, message),
            None => {}
        }
        Ok(())
    }

    pub(super) fn lack_of(&self, fact: Fact) -> Option<String> {
        let (is_known, what, option, setting) = match fact {
            Fact::Country => (
                self.sources.has_countries(),
                "country",
                "--geo COUNTRY",
                "Country",
            ),
            Fact::Region => (self.sources.has_regions(), "region", "--geo CITY", "Region"),
            Fact::Asn => (
                self.sources.has_asns(),
                "autonomous system",
                "--asn ASN",
                "Asn",
            ),
        };
        (!is_known).then(|| {
            format!(
                "this needs to know each client's {what}: use a module made by \
                 `ratewall pack {option}.mmdb -o packed.wasm`, or name a header in Settings.Geo.{setting}Header"
            )
        })
    }

    pub(super) fn use_claim(&mut self, path: &Path, name: &str) -> Result<String, Problem> {
        path.member("Name").ensure(
            !name.is_empty() && !name.contains('\0'),
            "give the claim's name, such as sub",
        )?;
        let settings = &self.document.settings.1;
        if settings.jwt.is_none() && settings.claims.is_none() {
            let message = "only a request whose token Envoy has verified has claims. Under Istio or Envoy Gateway, their \
                authentication does that; for `ratewall run` and `render envoy`, give `jwt` (Settings.Jwt)";
            self.note(&Path::default(), message.into());
        }
        if self.sources.claims.header.is_none() {
            self.need(path, Features::METADATA)?;
        }
        Ok(name.into())
    }

    /// Envoy gives a filter no fingerprint, so a rule on one is only as good as its header.
    pub(super) fn use_fingerprint(&mut self, path: &Path, kind: Fingerprint) -> Fingerprint {
        let (name, header) = match kind {
            Fingerprint::Ja3 => ("JA3", &self.sources.ja3_header),
            Fingerprint::Ja4 => ("JA4", &self.sources.ja4_header),
        };
        if header.starts_with(':') {
            let message = format!(
                "no request has a {name} fingerprint until Envoy overwrites a header with \
                 %TLS_{name}_FINGERPRINT%, and Settings.Fingerprints.{name}Header names that header"
            );
            self.warn(path, message);
        }
        kind
    }
}
