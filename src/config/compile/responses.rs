//! `ResponseInspection` and `Cost`.

use super::settings::within;
use super::{Compiler, header_name};
use crate::config::model::{self, ResponseInspection};
use crate::config::problem::{Path, Problem};
use crate::rate::failure::{Listed, Sign};
use crate::rate::options::{Cost, CostSource, MAX_LIMIT};
use crate::terminal::quoted;

const MAX_LISTED: usize = 600;
/// Each is searched for in every chunk.
const MAX_TEXTS: usize = 20;
const MAX_TEXT_BYTES: usize = 500;

impl Compiler<'_> {
    pub(super) fn cost(&mut self, path: &Path, given: &model::Cost) -> Result<Cost, Problem> {
        let name = |member, header: &model::Named| {
            header_name(&path.member(member).member("Name"), &header.name)
        };
        let source = match (
            &given.header,
            &given.response_header,
            &given.response_json,
            &given.llm_tokens,
        ) {
            (Some(header), None, None, None) => CostSource::Header(name("Header", header)?),
            (None, Some(header), None, None) => {
                CostSource::ResponseHeader(name("ResponseHeader", header)?)
            }
            (None, None, Some(json), None) => CostSource::ResponseJson(pointer(
                &path.member("ResponseJson").member("Pointer"),
                &json.pointer,
            )?),
            (None, None, None, Some(_)) => CostSource::LlmTokens,
            _ => {
                return path.fail(
                    "give exactly one of Header, ResponseHeader, ResponseJson and LlmTokens",
                );
            }
        };
        let default = within(
            &path.member("Default"),
            given.default.unwrap_or(1),
            0,
            MAX_LIMIT,
        )?;
        if let CostSource::Header(name) = &source {
            self.warn_of_client_header(&path.member("Header"), name, "cost");
        }
        Ok(Cost { source, default })
    }
}

#[inline(never)]
pub(super) fn sign_of_failure(path: &Path, given: &ResponseInspection) -> Result<Sign, Problem> {
    Ok(match given {
        ResponseInspection::StatusCode(given) => {
            let failures = path.items("FailureCodes", &given.failure_codes);
            let deciding = if given.failure_codes.is_empty() {
                &given.success_codes[..]
            } else {
                &[]
            };
            for (path, code) in failures.chain(path.items("SuccessCodes", deciding)) {
                within(&path, (*code).into(), 100, 599)?;
            }
            Sign::Status(listed(
                &path.member("FailureCodes"),
                &given.failure_codes,
                &given.success_codes,
            )?)
        }
        ResponseInspection::Header(given) => Sign::Header(
            header_name(&path.member("Name"), &given.name)?,
            listed(
                &path.member("FailureValues"),
                &given.failure_values,
                &given.success_values,
            )?,
        ),
        ResponseInspection::BodyContains(given) => {
            for (name, texts) in [
                ("FailureStrings", &given.failure_strings),
                ("SuccessStrings", &given.success_strings),
            ] {
                path.member(name).ensure(
                    texts.len() <= MAX_TEXTS,
                    format_args!("more than the limit of {MAX_TEXTS}"),
                )?;
                for (path, text) in path.items(name, texts) {
                    let message = format_args!("expected a text of 1 to {MAX_TEXT_BYTES} bytes");
                    path.ensure((1..=MAX_TEXT_BYTES).contains(&text.len()), message)?;
                }
            }
            Sign::Contains(listed(
                &path.member("FailureStrings"),
                &given.failure_strings,
                &given.success_strings,
            )?)
        }
        ResponseInspection::Json(given) => Sign::Json(
            pointer(&path.member("Identifier"), &given.identifier)?,
            listed(
                &path.member("FailureValues"),
                &given.failure_values,
                &given.success_values,
            )?,
        ),
    })
}

fn pointer(path: &Path, text: &str) -> Result<String, Problem> {
    let has_bad_escape = text
        .split('~')
        .skip(1)
        .any(|rest| !rest.starts_with(['0', '1']));
    let message = format_args!(
        "expected a JSON pointer such as /usage/units, not {}",
        quoted(text)
    );
    path.ensure(text.starts_with('/') && !has_bad_escape, message)?;
    Ok(text.into())
}

/// `path` is that of the failures.
fn listed<T: Clone + PartialEq + ToString>(
    path: &Path,
    failures: &[T],
    successes: &[T],
) -> Result<Listed<T>, Problem> {
    let message =
        "this is empty, so nothing would be counted; give at least one, or list the successes";
    path.ensure(!failures.is_empty() || !successes.is_empty(), message)?;
    let message = format_args!("more than the limit of {MAX_LISTED}");
    path.ensure(failures.len().max(successes.len()) <= MAX_LISTED, message)?;
    if let Some((index, both)) = failures
        .iter()
        .enumerate()
        .find(|(_, it)| successes.contains(it))
    {
        let both = quoted(&both.to_string());
        return path.index(index).fail(format!(
            "{both} is listed as a success too; remove it from one list"
        ));
    }
    Ok(Listed {
        failures: failures.into(),
        successes: successes.into(),
    })
}
