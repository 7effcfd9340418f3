//! Statements on the client's address, or a forwarded one: IP sets, packed lists, countries and autonomous systems.

use std::cell::LazyCell;
use std::net::IpAddr;
use std::rc::Rc;

use serde::Deserialize;

use super::label::Labels;
use crate::address::lists::List;
use crate::address::set::AddressSet;
use crate::request::Request;
use crate::request::client::{Forwarded, Malformed};

/// How many entries `Position: ANY` looks at, from the right.
const MAX_ENTRIES: usize = 10;

/// Tests whether an address belongs to a group of addresses.
pub(crate) struct AddressTest {
    /// The header to take the address from. `None` takes the client's address.
    pub forwarded: Option<(Forwarded, Entry)>,
    pub among: AddressGroup,
}

/// Which address of a forwarding header is inspected.
#[derive(Clone, Copy, Debug, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "UPPERCASE")]
pub(crate) enum Entry {
    First,
    Last,
    Any,
}

/// The addresses that match.
pub(crate) enum AddressGroup {
    Set {
        name: String,
        set: Rc<AddressSet>,
    },
    Countries(Vec<String>),
    /// Autonomous system numbers, sorted.
    Systems(Vec<u32>),
    Lists(PackedLists),
}

/// The addresses that are in any of some lists packed in the module, and in none of some others.
pub(crate) struct PackedLists {
    /// The lists as the configuration names them.
    pub description: String,
    pub included: Vec<List<'static>>,
    pub excluded: Vec<List<'static>>,
}

impl PackedLists {
    fn contains(&self, address: IpAddr, request: &Request) -> bool {
        // The system comes from packed data only. A header could put a private address in a listed system.
        let asn = LazyCell::new(|| request.network(Some(address)).map(|network| network.asn));
        let holds = |list: &List| {
            list.contains(address)
                || list.has_systems() && asn.is_some_and(|asn| list.contains_system(asn))
        };
        self.included.iter().any(holds) && !self.excluded.iter().any(holds)
    }
}

impl AddressTest {
    /// A request that lacks the forwarding header does not match.
    pub(crate) fn matches(&self, request: &Request) -> bool {
        let Some((forwarded, entry)) = &self.forwarded else {
            return self.among.includes(request.client(), request);
        };
        let test = |address: Result<IpAddr, Malformed>| match address {
            Ok(address) => self.among.includes(Some(address), request),
            Err(Malformed) => forwarded.fallback,
        };
        let mut addresses = request.forwarded(&forwarded.header);
        match entry {
            Entry::First => addresses.next().is_some_and(test),
            Entry::Last => addresses.last().is_some_and(test),
            Entry::Any => {
                let addresses: Vec<_> = addresses.collect();
                addresses.into_iter().rev().take(MAX_ENTRIES).any(test)
            }
        }
    }
}

impl AddressGroup {
    fn includes(&self, address: Option<IpAddr>, request: &Request) -> bool {
        match self {
            Self::Set { set, .. } => address.is_some_and(|address| set.contains(address)),
            Self::Countries(codes) => request
                .country(address)
                .is_some_and(|country| codes.contains(&country)),
            Self::Systems(numbers) => numbers.binary_search(&request.asn(address)).is_ok(),
            Self::Lists(lists) => address.is_some_and(|address| lists.contains(address, request)),
        }
    }
}

/// The country and region labels that a geo statement adds, whether or not it matches.
#[derive(Clone, PartialEq)]
pub(crate) struct GeoLabels {
    pub forwarding_header: Option<String>,
}

impl GeoLabels {
    /// The prefix of both labels.
    pub(crate) fn namespace(&self) -> &'static str {
        match self.forwarding_header {
            Some(_) => "awswaf:forwardedip:geo:",
            None => "awswaf:clientip:geo:",
        }
    }

    /// Adds both labels. An unknown country or region is `XX`, as in AWS.
    pub(crate) fn add(&self, request: &Request, labels: &mut Labels) {
        let place = |address| (request.country(address), request.region(address));
        let (country, region) = match &self.forwarding_header {
            None => place(request.client()),
            Some(header) => match request.forwarded(header).next() {
                Some(Ok(address)) => place(Some(address)),
                Some(Err(Malformed)) => (None, None),
                None => return,
            },
        };
        let [country, region] = [&country, &region].map(|code| code.as_deref().unwrap_or("XX"));
        labels.add([self.namespace(), "country:", country].concat());
        labels.add([self.namespace(), "region:", country, "-", region].concat());
    }
}
