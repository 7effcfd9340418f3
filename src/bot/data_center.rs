//! Whether an address is in a data centre, and in which cloud.

use super::PREFIX;
use crate::address::Tables;
use crate::address::lists::{CLOUD, EXEMPT, HOSTING, List};
use crate::request::Request;

/// The packed lists of clouds and hosting companies.
pub(crate) struct DataCenters {
    /// Each with its label.
    clouds: Vec<(List<'static>, String)>,
    hosting: Vec<List<'static>>,
    /// Relays that carry people's traffic from inside data centres.
    exempt: Vec<List<'static>>,
}

/// Where an address is hosted.
#[derive(Default)]
pub(crate) struct Hosting<'a> {
    /// The label of its cloud, if it is in one.
    pub provider_label: Option<&'a str>,
    /// It is in a cloud or at a hosting company, and on no exempt list.
    pub is_data_center: bool,
}

impl DataCenters {
    /// Picks the lists out of the packed tables.
    pub(crate) fn new(tables: &Tables) -> DataCenters {
        let within = |folder| (tables.lists()).filter(move |list| list.name.starts_with(folder));
        let labelled = |list: List<'static>| {
            let provider = list.name.trim_start_matches(CLOUD);
            let label = format!("{PREFIX}signal:cloud_service_provider:{provider}");
            (list, label)
        };
        DataCenters {
            clouds: within(CLOUD).map(labelled).collect(),
            hosting: within(HOSTING).collect(),
            exempt: within(EXEMPT).collect(),
        }
    }

    /// Whether no data centre is packed.
    pub(crate) fn is_empty(&self) -> bool {
        self.clouds.is_empty() && self.hosting.is_empty()
    }

    /// Whether a list names autonomous systems, which need ASN data to match.
    pub(crate) fn needs_asns(&self) -> bool {
        self.hosting.iter().any(List::has_systems)
    }

    /// Looks up the request's client address.
    pub(crate) fn hosting(&self, request: &Request) -> Hosting<'_> {
        // Classification the address is a host call.
        let Some(ip) = (!self.is_empty()).then(|| request.client()).flatten() else {
            return Hosting::default();
        };
        let mut asn = None;
        let mut has_client = |list: &List| {
            list.contains(ip)
                || list.has_systems()
                    && list.contains_system(*asn.get_or_insert_with(|| request.asn(Some(ip))))
        };
        let cloud = self.clouds.iter().find(|(list, _)| has_client(list));
        Hosting {
            provider_label: cloud.map(|(_, label)| label.as_str()),
            is_data_center: (cloud.is_some() || self.hosting.iter().any(&mut has_client))
                && !self.exempt.iter().any(has_client),
        }
    }
}
