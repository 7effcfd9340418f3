//! A quick test on the path that skips a rule without evaluating its statement.
//!
//! In a large web ACL most rules are for one path, so most of them do not apply to a given request.

use super::Statement;
use super::field::Values;
use super::inspection::{InspectionId, Inspections, Inspector};

const WORD: usize = 8;

/// The last eight bytes of a rule's path prefix, and their offset, so that one integer comparison tests them.
/// The last bytes are taken because prefixes tend to start alike, as in `/api/v1/`.
#[derive(Clone, Copy)]
pub(crate) struct Prefilter {
    inspection: InspectionId,
    offset: usize,
    bytes: u64,
    mask: u64,
}

impl Prefilter {
    /// `None` unless the statement requires the path to equal some text or to start with it.
    pub(crate) fn of(statement: &Statement, inspections: &Inspections) -> Option<Self> {
        match statement {
            Statement::And(all) => all.iter().find_map(|part| Self::of(part, inspections)),
            Statement::Field(id, matcher) if inspections.get(*id)?.field.is_path() => {
                let prefix = matcher.required_prefix()?;
                let offset = prefix.len().saturating_sub(WORD);
                let end = prefix.get(offset..)?;
                Some(Self {
                    inspection: *id,
                    offset,
                    bytes: word(end),
                    mask: word([0xFF; WORD].get(..end.len())?),
                })
            }
            _ => None,
        }
    }

    /// If this is true, the statement does not match the request. If it is false, it may.
    pub(crate) fn rules_out(&self, inspector: &Inspector) -> bool {
        match inspector.values(self.inspection) {
            Ok(Values::One(path)) => !self.may_match(path),
            Ok(Values::Many(paths)) => !paths.iter().any(|path| self.may_match(path)),
            _ => false,
        }
    }

    fn may_match(&self, value: &[u8]) -> bool {
        let rest = value.get(self.offset..).unwrap_or_default();
        word(rest) & self.mask == self.bytes
    }
}

/// The first eight bytes, padded with zeros.
fn word(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(first) => u64::from_le_bytes(*first),
        None => (bytes.iter().rev()).fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

#[cfg(test)]
mod tests {
    use memchr::memmem::Finder;
    use proptest::prelude::*;

    use super::*;
    use crate::statement::field::Field;
    use crate::statement::inspection::Inspection;
    use crate::statement::matcher::{Matcher, Position};

    proptest! {
        #[test]
        fn it_passes_every_match_and_no_path_whose_prefix_ends_differently(prefix in "[ab]{0,12}", rest in "[ab]{0,9}") {
            let mut inspections = Inspections::default();
            let id = inspections.add(Inspection { field: Field::Path, transforms: Vec::new() });
            let finder = Box::new(Finder::new(&prefix).into_owned());
            let statement = Statement::Field(id, Matcher::Bytes(Position::StartsWith, finder));
            let prefilter = Prefilter::of(&statement, &inspections).unwrap();
            let mut path = [prefix.as_bytes(), rest.as_bytes()].concat();
            prop_assert!(prefilter.may_match(&path));
            if let Some(last) = prefix.len().checked_sub(1) {
                path[last] = b'c';
                prop_assert!(!prefilter.may_match(&path));
            }
        }
    }
}
