//! The key `PathSegment`.

use std::borrow::Cow;

use crate::request::split_once;
use crate::statement::transform::path::percent_decode;

/// The segment with this index, from 1, as origins may read it. Empty segments are skipped, and each is
/// percent-decoded and cut at `;`, so that another spelling of a path does not make another instance.
///
/// Some origins resolve `.` and `..` and some do not, so a path that has them can give two segments.
pub(super) fn readings(path: &[u8], index: usize) -> Vec<Cow<'_, [u8]>> {
    let segments = path
        .split(|byte| *byte == b'/')
        .map(|segment| split_once(segment, b';').0);
    let as_written: Vec<_> = segments
        .filter(|segment| !segment.is_empty())
        .map(|segment| percent_decode(segment.into()))
        .collect();
    let mut resolved = Vec::new();
    for segment in &as_written {
        match &**segment {
            b"." => {}
            b".." => drop(resolved.pop()),
            _ => resolved.push(segment),
        }
    }
    let at = index.saturating_sub(1);
    let unresolved = as_written
        .get(at)
        .filter(|segment| !matches!(&***segment, b"." | b".."));
    unresolved
        .into_iter()
        .chain(resolved.get(at).copied())
        .cloned()
        .collect()
}
