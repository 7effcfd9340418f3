//! Compiles `AddressListMatchStatement`, and warns where the module lacks the lists that it names.

use super::Compiler;
use crate::address::lists::{CLOUD, CRAWLERS, EXEMPT, HOSTING, List};
use crate::config::model::AddressListMatch;
use crate::config::problem::{Path, Problem};
use crate::managed::LIST_FOLDERS;
use crate::statement::address::{AddressGroup, AddressTest, PackedLists};
use crate::terminal::quoted;

/// The most names in one member.
const MAX_NAMES: usize = 100;
const PRIVATE_RELAY: &str = "exempt/icloud-private-relay";

impl Compiler<'_> {
    #[inline(never)]
    pub(super) fn address_lists(
        &mut self,
        path: &Path,
        given: &AddressListMatch,
    ) -> Result<AddressTest, Problem> {
        path.member("Lists")
            .ensure(!given.lists.is_empty(), "give at least one list")?;
        let included = self.packed_lists(path, "Lists", &given.lists)?;
        let excluded = self.packed_lists(path, "ExceptLists", &given.except_lists)?;
        let names = given.lists.join(" or ");
        if included.is_empty() {
            self.warn(path, format!(
                "this never matches: the module has no address list in {names}; use a module made by \
                 `ratewall pack`, with --download or with your own lists in --ranges"
            ));
        }
        if included.iter().any(List::has_systems) && !self.sources.tables.has_asns() {
            self.warn(path, format!(
                "the autonomous systems in {names} never match; use a module made by `ratewall pack --asn ASN.mmdb`"
            ));
        }
        // Public lists of VPNs and data centres include the relay, which carries ordinary Safari users.
        let may_hold_relay =
            |list: &List| list.name.starts_with("anonymous/") || list.name.starts_with(HOSTING);
        if included.iter().any(may_hold_relay)
            && given
                .except_lists
                .iter()
                .any(|name| selects(name, PRIVATE_RELAY))
            && !excluded
                .iter()
                .any(|list| list.name.starts_with("exempt/icloud"))
        {
            self.warn(path, format!("this may match users of iCloud Private Relay; pack the list {PRIVATE_RELAY} too"));
        }
        let mut description = names;
        if !given.except_lists.is_empty() {
            description.push_str(&format!(" but not in {}", given.except_lists.join(" or ")));
        }
        Ok(AddressTest {
            forwarded: None,
            among: AddressGroup::Lists(PackedLists {
                description,
                included,
                excluded,
            }),
        })
    }

    /// The module's lists that any of `names` selects.
    fn packed_lists(
        &self,
        path: &Path,
        member: &str,
        names: &[String],
    ) -> Result<Vec<List<'static>>, Problem> {
        let message = format_args!("more lists than the limit of {MAX_NAMES}");
        path.member(member)
            .ensure(names.len() <= MAX_NAMES, message)?;
        let folders = [[CRAWLERS, CLOUD, HOSTING, EXEMPT], LIST_FOLDERS].concat();
        let is_allowed = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-');
        for (path, name) in path.items(member, names) {
            let own = folders.iter().find_map(|folder| name.strip_prefix(folder));
            if !own.is_some_and(|own| own.bytes().all(is_allowed)) {
                return path.fail(format!(
                    "{} cannot name a list; give one of the folders {}, or a list in one, such as cloud/aws",
                    quoted(name),
                    folders.join(" ")
                ));
            }
        }
        let is_selected = |list: &List| names.iter().any(|name| selects(name, list.name));
        Ok(self.sources.tables.lists().filter(is_selected).collect())
    }
}

/// A name that ends in a slash selects every list in that folder.
fn selects(name: &str, list: &str) -> bool {
    list == name || name.ends_with('/') && list.starts_with(name)
}
