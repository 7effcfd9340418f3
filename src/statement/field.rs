//! `FieldToMatch`: the parts of a request that a statement inspects.

use std::borrow::Cow;

use super::body_arguments;
use super::transform::{PreParse, path};
use crate::features::with_request_bodies;
use crate::request::client::X_FORWARDED_FOR;
use crate::request::json::JsonPointer;
use crate::request::{Fingerprint, NeedsBody, Request, query};

/// AWS's limits on what `Headers`, `Cookies` and `HeaderOrder` inspect.
const MAX_PAIR_BYTES: usize = 8192;
const MAX_PAIRS: usize = 200;

/// The part of a request that a statement inspects.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Field {
    Method,
    Path,
    /// Each path that some origin could take the request's for. If strict, only those that any origin would.
    CanonicalPath {
        is_strict: bool,
    },
    Query,
    Header(String),
    /// One query argument, or all of them.
    Argument(Option<String>, Vec<PreParse>),
    Headers(Pairs),
    Cookies(Pairs),
    HeaderOrder(Oversize),
    Body(Oversize),
    Json(Json),
    /// Each name and value in the body, whatever its format.
    BodyArguments(Oversize),
    /// The flag is the statement's result for a request that has no fingerprint.
    Fingerprint(Fingerprint, bool),
    /// The flag is the statement's result for a request that has no fragment.
    Fragment(bool),
    /// The decoded values of one argument, from the query and the body.
    FormArgument(String),
    Claim(String),
    Host,
    Region,
    Organization,
}

/// The statement's result for a field that is over its size limit. `None` inspects the part within the limit.
pub(crate) type Oversize = Option<bool>;

/// Whether names, values or both are inspected.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scope {
    pub keys: bool,
    pub values: bool,
}

/// Which headers or cookies are inspected.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pairs {
    pub names: Vec<String>,
    /// Whether `names` are the ones to inspect, or the ones to leave out.
    pub included: bool,
    pub scope: Scope,
    pub oversize: Oversize,
}

/// Which parts of a JSON body are inspected.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Json {
    /// `None` selects the whole document.
    pub paths: Option<Vec<JsonPointer>>,
    pub scope: Scope,
    pub invalid: Invalid,
    pub oversize: Oversize,
}

/// What `JsonBody` does with a body that is not valid JSON.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Invalid {
    InspectParsedPart,
    InspectAsText,
    Result(bool),
}

/// What a field holds in one request.
pub(crate) enum Values<'a> {
    /// There is nothing to inspect, as when the field is absent or oversize. This is the statement's result.
    Decided(bool),
    One(Cow<'a, [u8]>),
    Many(Vec<Cow<'a, [u8]>>),
}

impl<'a> Values<'a> {
    fn one_or(value: Option<&'a [u8]>, otherwise: bool) -> Self {
        value.map_or(Self::Decided(otherwise), |value| Self::One(value.into()))
    }

    fn owned(values: impl IntoIterator<Item = impl Into<Vec<u8>>>) -> Self {
        Self::Many(
            values
                .into_iter()
                .map(|value| Cow::Owned(value.into()))
                .collect(),
        )
    }

    fn many(values: impl IntoIterator<Item = &'a [u8]>) -> Self {
        Self::Many(values.into_iter().map(Cow::Borrowed).collect())
    }
}

impl Field {
    /// Whether it is the path, in any spelling.
    pub(crate) fn is_path(&self) -> bool {
        matches!(self, Self::Path | Self::CanonicalPath { .. })
    }

    /// The field's values in this request, before any transformation.
    pub(crate) fn read<'a>(&'a self, request: &'a Request) -> Result<Values<'a>, NeedsBody> {
        Ok(match self {
            Self::Method => request
                .method_in_capitals()
                .map_or(Values::Decided(false), Values::One),
            Self::Path => Values::one_or(request.path(), false),
            Self::CanonicalPath { is_strict } => canonical_paths(request, *is_strict),
            Self::Query => Values::One(request.query().into()),
            Self::Header(name) if name == X_FORWARDED_FOR => {
                Values::many(request.forwarded_for_as_sent())
            }
            Self::Header(name) => Values::many(request.headers().values(name)),
            Self::Argument(name, steps) => arguments(request.query(), name.as_deref(), steps),
            Self::Headers(pairs) => pairs.read(request.headers().iter()),
            Self::Cookies(pairs) => pairs.read(request.cookies()),
            Self::HeaderOrder(oversize) => header_order(request, *oversize),
            Self::Body(oversize) => {
                let body = request.body()?;
                match oversize.filter(|_| body.oversize) {
                    Some(result) => Values::Decided(result),
                    None => Values::One(body.prefix.as_slice().into()),
                }
            }
            Self::BodyArguments(oversize) => {
                let body = request.body()?;
                match oversize.filter(|_| body.oversize) {
                    Some(result) => Values::Decided(result),
                    None => {
                        let values = with_request_bodies(|| body_arguments::read(request));
                        Values::many(values.ok_or(NeedsBody)??)
                    }
                }
            }
            Self::Json(json) => with_request_bodies(|| json.read(request)).ok_or(NeedsBody)??,
            Self::Fingerprint(kind, absent) => Values::one_or(request.fingerprint(*kind), *absent),
            Self::Fragment(absent) => Values::one_or(request.fragment(), *absent),
            Self::FormArgument(name) => Values::owned(request.arguments(name)?),
            Self::Claim(name) => Values::owned(request.claim(name)),
            Self::Host => Values::owned(request.host()),
            Self::Region => Values::owned(request.region(request.client())),
            Self::Organization => Values::owned(request.organization(request.client())),
        })
    }
}

/// A path that could lead anywhere meets every condition that limits a client, and none that exempts it.
#[inline(never)]
fn canonical_paths(request: &Request, is_strict: bool) -> Values<'_> {
    let Some(written) = request.path() else {
        return Values::Decided(false);
    };
    if is_strict && path::has_step_up(written) || !is_strict && path::is_ambiguous(written) {
        return Values::Decided(!is_strict);
    }
    let canonical = path::canonical(written.into());
    let mut all = if is_strict {
        path::strict_alternatives(&canonical)
    } else {
        path::alternatives(&canonical, || {
            matches!(request.method(), Some(b"GET" | b"HEAD"))
        })
    };
    if all.is_empty() {
        return Values::One(canonical);
    }
    all.insert(0, canonical);
    Values::Many(all)
}

#[inline(never)]
fn arguments<'a>(raw: &'a [u8], name: Option<&str>, steps: &[PreParse]) -> Values<'a> {
    fn select<'q>(text: &'q [u8], name: Option<&str>) -> Vec<&'q [u8]> {
        match name {
            Some(name) => query::values(text, name.as_bytes()).collect(),
            None => query::arguments(text).map(|(_, value)| value).collect(),
        }
    }
    match steps.iter().fold(raw.into(), |text, step| step.apply(text)) {
        Cow::Borrowed(text) => Values::many(select(text, name)),
        Cow::Owned(text) => {
            let values = select(&text, name).into_iter();
            Values::Many(values.map(|value| value.to_vec().into()).collect())
        }
    }
}

type Pair<'a> = (&'a [u8], &'a [u8]);

/// The pairs that fit in AWS's limits, of which the last may be cut short, and whether anything was left out.
fn within_limits<'a>(pairs: impl Iterator<Item = Pair<'a>>) -> (Vec<Pair<'a>>, bool) {
    let (mut kept, mut room) = (Vec::new(), MAX_PAIR_BYTES);
    for (name, value) in pairs {
        if kept.len() == MAX_PAIRS || name.len() > room {
            return (kept, true);
        }
        room -= name.len();
        if value.len() > room {
            kept.push((name, value.get(..room).unwrap_or_default()));
            return (kept, true);
        }
        room -= value.len();
        kept.push((name, value));
    }
    (kept, false)
}

#[inline(never)]
fn header_order(request: &Request, oversize: Oversize) -> Values<'_> {
    let (headers, is_cut) = within_limits(request.headers().iter());
    if let Some(result) = oversize.filter(|_| is_cut) {
        return Values::Decided(result);
    }
    let names: Vec<_> = headers.into_iter().map(|(name, _)| name).collect();
    Values::One(names.join(&b':').into())
}

impl Pairs {
    fn read<'a>(&self, pairs: impl Iterator<Item = Pair<'a>>) -> Values<'a> {
        let (pairs, is_cut) = within_limits(pairs);
        if let Some(result) = self.oversize.filter(|_| is_cut) {
            return Values::Decided(result);
        }
        let is_listed = |name: &[u8]| self.names.iter().any(|listed| listed.as_bytes() == name);
        let Scope { keys, values } = self.scope;
        let chosen = pairs
            .into_iter()
            .filter(|(name, _)| is_listed(name) == self.included)
            .flat_map(|(name, value)| [keys.then_some(name), values.then_some(value)]);
        Values::many(chosen.flatten())
    }
}

impl Json {
    fn read<'a>(&'a self, request: &'a Request) -> Result<Values<'a>, NeedsBody> {
        let body = request.body()?;
        if let Some(result) = self.oversize.filter(|_| body.oversize) {
            return Ok(Values::Decided(result));
        }
        // An empty body does not count as invalid JSON. If it did, a fallback of MATCH would match every GET.
        if body.prefix.is_empty() {
            return Ok(Values::Decided(false));
        }
        let document = request.json()?;
        Ok(match self.invalid {
            Invalid::Result(result) if !document.is_valid() => Values::Decided(result),
            Invalid::InspectAsText if !document.is_valid() => {
                Values::One(body.prefix.as_slice().into())
            }
            _ => {
                let Scope { keys, values } = self.scope;
                Values::many(document.elements(self.paths.as_deref(), keys, values))
            }
        })
    }
}
