//! Compiles `FieldToMatch` and its transformations.

use super::settings::Fact;
use super::{Compiler, MAX_INSPECTIONS, by_priority, header_name};
use crate::config::model::{
    self, CookiePattern, Fallback, FieldToMatch, HeaderPattern, Inspected, InvalidJson, JsonBody,
    JsonPattern, MatchScope, MayBeAbsent, OversizeHandling,
};
use crate::config::problem::{Path, Problem};
use crate::request::Fingerprint;
use crate::request::json::JsonPointer;
use crate::statement::field::{Field, Invalid, Json, Oversize, Pairs, Scope};
use crate::statement::inspection::{Inspection, InspectionId};
use crate::statement::transform::{PreParse, Transform};

/// The most transformations in one list. AWS's limit is 10.
const MAX_STEPS: usize = 32;

impl Compiler<'_> {
    #[inline(never)]
    pub(super) fn inspection(
        &mut self,
        path: &Path,
        inspected: Inspected,
    ) -> Result<InspectionId, Problem> {
        const PRE_PARSE: &str = "PreParseTextTransformations";
        let mut pre_parse = steps(path, PRE_PARSE, inspected.pre_parse)?;
        pre_parse.retain(|step| *step != PreParse::None);
        let mut field = self.field(&path.member("FieldToMatch"), inspected.field)?;
        if let Field::Argument(_, steps) = &mut field {
            *steps = pre_parse;
        } else if !pre_parse.is_empty() {
            let message = "these apply only to SingleQueryArgument and AllQueryArguments";
            return path.member(PRE_PARSE).fail(message);
        }
        let transforms = transforms(path, inspected.transforms)?;
        let id = self.inspections.add(Inspection { field, transforms });
        let message = format_args!(
            "more different fields and transformations than the limit of {MAX_INSPECTIONS}"
        );
        path.ensure(self.inspections.len() <= MAX_INSPECTIONS, message)?;
        Ok(id)
    }

    #[inline(never)]
    fn field(&mut self, path: &Path, field: &FieldToMatch) -> Result<Field, Problem> {
        Ok(match field {
            FieldToMatch::Method(_) => Field::Method,
            FieldToMatch::UriPath(_) => Field::Path,
            FieldToMatch::CanonicalPath(given) => Field::CanonicalPath {
                is_strict: given.strict == Some(true),
            },
            FieldToMatch::QueryString(_) => Field::Query,
            FieldToMatch::SingleHeader(header) => Field::Header(header_name(
                &path.member("SingleHeader").member("Name"),
                &header.name,
            )?),
            FieldToMatch::SingleQueryArgument(argument) => {
                Field::Argument(Some(argument.name.clone()), Vec::new())
            }
            FieldToMatch::AllQueryArguments(_) => Field::Argument(None, Vec::new()),
            FieldToMatch::Headers(headers) => {
                let (names, included) = match &headers.match_pattern {
                    HeaderPattern::All(_) => (&Vec::new(), false),
                    HeaderPattern::IncludedHeaders(names) => (names, true),
                    HeaderPattern::ExcludedHeaders(names) => (names, false),
                };
                Field::Headers(Pairs {
                    names: names.iter().map(|name| name.to_ascii_lowercase()).collect(),
                    included,
                    scope: scope(headers.match_scope),
                    oversize: oversize(headers.oversize_handling),
                })
            }
            FieldToMatch::Cookies(cookies) => {
                let (names, included) = match &cookies.match_pattern {
                    CookiePattern::All(_) => (Vec::new(), false),
                    CookiePattern::IncludedCookies(names) => (names.clone(), true),
                    CookiePattern::ExcludedCookies(names) => (names.clone(), false),
                };
                Field::Cookies(Pairs {
                    names,
                    included,
                    scope: scope(cookies.match_scope),
                    oversize: oversize(cookies.oversize_handling),
                })
            }
            FieldToMatch::HeaderOrder(order) => {
                Field::HeaderOrder(oversize(order.oversize_handling))
            }
            FieldToMatch::Body(body) => Field::Body(oversize(body.oversize_handling)),
            FieldToMatch::AllBodyArguments(body) => {
                Field::BodyArguments(oversize(body.oversize_handling))
            }
            FieldToMatch::JsonBody(body) => Field::Json(json(&path.member("JsonBody"), body)?),
            FieldToMatch::JA3Fingerprint(print) => Field::Fingerprint(
                self.use_fingerprint(path, Fingerprint::Ja3),
                if_absent(print),
            ),
            FieldToMatch::JA4Fingerprint(print) => Field::Fingerprint(
                self.use_fingerprint(path, Fingerprint::Ja4),
                if_absent(print),
            ),
            FieldToMatch::UriFragment(fragment) => Field::Fragment(if_absent(fragment)),
            FieldToMatch::Claim(claim) => Field::Claim(self.use_claim(path, &claim.name)?),
            FieldToMatch::Argument(argument) => Field::FormArgument(argument.name.clone()),
            FieldToMatch::Host(_) => Field::Host,
            FieldToMatch::Region(_) => self.require(path, Fact::Region).map(|()| Field::Region)?,
            FieldToMatch::Organization(_) => self
                .require(path, Fact::Asn)
                .map(|()| Field::Organization)?,
        })
    }
}

/// The `TextTransformations` of the object at `path`.
pub(crate) fn transforms(
    path: &Path,
    given: &[model::Step<Transform>],
) -> Result<Vec<Transform>, Problem> {
    let mut transforms = steps(path, "TextTransformations", given)?;
    transforms.retain(|step| *step != Transform::None);
    Ok(transforms)
}

fn steps<T: Copy>(path: &Path, name: &str, steps: &[model::Step<T>]) -> Result<Vec<T>, Problem> {
    let message = format_args!("more transformations than the limit of {MAX_STEPS}");
    path.member(name)
        .ensure(steps.len() <= MAX_STEPS, message)?;
    let sorted = by_priority(path.items(name, steps), |step| step.priority)?;
    Ok(sorted.into_iter().map(|(_, step)| step.r#type).collect())
}

/// The statement's result for a request that lacks the field.
pub(crate) fn if_absent(field: &MayBeAbsent) -> bool {
    field.fallback_behavior.is_some_and(Fallback::matches)
}

fn json(path: &Path, body: &JsonBody) -> Result<Json, Problem> {
    let paths = match &body.match_pattern {
        JsonPattern::All(_) => None,
        JsonPattern::IncludedPaths(pointers) => {
            let pointers = path.member("MatchPattern").items("IncludedPaths", pointers);
            let parsed = pointers
                .map(|(path, text)| JsonPointer::parse(text).map_err(|why| path.problem(why)));
            Some(parsed.collect::<Result<_, _>>()?)
        }
    };
    Ok(Json {
        paths,
        scope: scope(body.match_scope),
        invalid: match body.invalid_fallback_behavior {
            None => Invalid::InspectParsedPart,
            Some(InvalidJson::EvaluateAsString) => Invalid::InspectAsText,
            Some(result) => Invalid::Result(result == InvalidJson::Match),
        },
        oversize: oversize(body.oversize_handling),
    })
}

fn scope(scope: MatchScope) -> Scope {
    Scope {
        keys: scope != MatchScope::Value,
        values: scope != MatchScope::Key,
    }
}

fn oversize(handling: Option<OversizeHandling>) -> Oversize {
    match handling? {
        OversizeHandling::Continue => None,
        result => Some(result == OversizeHandling::Match),
    }
}
