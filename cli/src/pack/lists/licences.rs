//! The licences of downloaded lists. A packed module holds the lists, so whoever passes it on must know their terms.

use std::collections::BTreeSet;

use super::Lists;

/// A remark for each downloaded list whose line in `feeds` ends in a comment of the form `# licence: TERMS`.
pub(super) fn remarks(feeds: &str, downloaded: &Lists) -> BTreeSet<String> {
    let remark = |line: &str| {
        let (feed, licence) = line.split_once("# licence:")?;
        let name = feed.split_whitespace().next()?;
        let licence = ratewall::terminal::printable(licence.trim());
        downloaded
            .contains_key(name)
            .then(|| format!("{name}: licence: {licence}"))
    };
    feeds.lines().filter_map(remark).collect()
}
