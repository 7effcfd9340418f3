//! An inspection is a field with a list of transformations. Statements that have the same inspection share its
//! result, so each is computed at most once for a request.

use std::borrow::Cow;
use std::cell::{OnceCell, RefCell};

use super::field::{Field, Values};
use super::pattern::{ByteIndex, Patterns};
use super::transform::Transform;
use crate::features::with_regex;
use crate::request::{NeedsBody, Request};

/// Fewer values are searched one by one.
const LEAST_INDEXED: usize = 16;

/// A field, and the transformations that are applied to it in order.
#[derive(Debug, PartialEq)]
pub(crate) struct Inspection {
    pub field: Field,
    pub transforms: Vec<Transform>,
}

/// An index into [`Inspections`].
#[derive(Clone, Copy)]
pub(crate) struct InspectionId(usize);

/// The distinct inspections of one web ACL.
#[derive(Default)]
pub(crate) struct Inspections(Vec<Inspection>);

impl Inspections {
    /// Returns the id of an equal inspection if there is one already.
    pub(crate) fn add(&mut self, inspection: Inspection) -> InspectionId {
        let known = self.0.iter().position(|known| *known == inspection);
        InspectionId(known.unwrap_or_else(|| {
            self.0.push(inspection);
            self.0.len() - 1
        }))
    }

    /// Every field that some statement inspects.
    pub(crate) fn fields(&self) -> impl Iterator<Item = &Field> {
        self.0.iter().map(|inspection| &inspection.field)
    }

    /// `None` only for an id from another web ACL.
    pub(crate) fn get(&self, id: InspectionId) -> Option<&Inspection> {
        self.0.get(id.0)
    }

    /// How many distinct inspections there are.
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }
}

/// The results of one request's inspections, each computed when a statement first asks for it.
pub(crate) struct Inspector<'a> {
    pub request: &'a Request,
    cache: Vec<(&'a Inspection, OnceCell<Result<Values<'a>, NeedsBody>>)>,
    /// Of the inspections that have many values and have been searched for patterns.
    indexes: RefCell<Vec<(usize, ByteIndex)>>,
}

impl<'a> Inspector<'a> {
    /// Reads nothing from the request yet.
    pub(crate) fn new(inspections: &'a Inspections, request: &'a Request) -> Self {
        let cache = inspections
            .0
            .iter()
            .map(|inspection| (inspection, OnceCell::new()));
        Self {
            request,
            cache: cache.collect(),
            indexes: RefCell::default(),
        }
    }

    /// Whether any of the inspection's values passes the test.
    pub(crate) fn any(
        &self,
        id: InspectionId,
        test: impl Fn(&[u8]) -> bool,
    ) -> Result<bool, NeedsBody> {
        match self.values(id) {
            Ok(Values::One(value)) => Ok(test(value)),
            Ok(Values::Many(values)) => Ok(values.iter().any(|value| test(value))),
            Ok(Values::Decided(result)) => Ok(*result),
            Err(NeedsBody) => Err(NeedsBody),
        }
    }

    /// Whether any of the inspection's values matches the patterns.
    pub(crate) fn any_matches(
        &self,
        id: InspectionId,
        patterns: &Patterns,
    ) -> Result<bool, NeedsBody> {
        match self.values(id) {
            Ok(Values::Many(values)) if values.len() >= LEAST_INDEXED => {
                Ok(with_regex(|| self.search_by_index(id, values, patterns)) == Some(true))
            }
            _ => self.any(id, |value| patterns.is_match(value)),
        }
    }

    fn search_by_index(&self, id: InspectionId, values: &[Cow<[u8]>], patterns: &Patterns) -> bool {
        let mut indexes = self.indexes.take();
        if indexes.iter().all(|(known, _)| *known != id.0) {
            indexes.push((id.0, ByteIndex::of(values)));
        }
        let mut own = indexes.iter().filter(|(known, _)| *known == id.0);
        let is_match = own.any(|(_, index)| patterns.is_match_among(values, index));
        self.indexes.replace(indexes);
        is_match
    }

    /// The inspection's transformed values.
    pub(crate) fn values(&self, id: InspectionId) -> &Result<Values<'a>, NeedsBody> {
        match self.cache.get(id.0) {
            Some((inspection, values)) => values.get_or_init(|| inspection.read(self.request)),
            None => &Ok(Values::Decided(false)),
        }
    }
}

impl Inspection {
    fn read<'a>(&'a self, request: &'a Request) -> Result<Values<'a>, NeedsBody> {
        let transformed = |value| transform(&self.transforms, value);
        Ok(match self.field.read(request)? {
            Values::One(value) => Values::One(transformed(value)),
            Values::Many(mut values) => {
                // A body can have thousands of values, and URL decoding changes few of them.
                let decodes = |step: &Transform| {
                    matches!(step, Transform::UrlDecode | Transform::UrlDecodeUni)
                };
                let only_decodes = self.transforms.iter().all(decodes);
                for value in &mut values {
                    if !only_decodes || value.iter().any(|byte| matches!(byte, b'%' | b'+')) {
                        *value = transformed(std::mem::take(value));
                    }
                }
                Values::Many(values)
            }
            decided => decided,
        })
    }
}

/// Applies each step in order.
pub(crate) fn transform<'a>(steps: &[Transform], value: Cow<'a, [u8]>) -> Cow<'a, [u8]> {
    steps.iter().fold(value, |value, step| step.apply(value))
}
