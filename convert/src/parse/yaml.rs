//! YAML, read by `serde-saphyr`, which also expands aliases and merges, within the limits set here.

use anyhow::{Result, anyhow};
use serde::de::{self, Deserialize, DeserializeSeed};
use serde_saphyr::budget::BudgetBreach;
use serde_saphyr::granit_parser::ErrorKind;
use serde_saphyr::{
    DuplicateKeyPolicy, Error, ExternalMessageSource, NonFiniteFloatPolicy, Spanned, Tagged,
    UserMessageFormatter,
};

use super::tree::{Content, ContentVisitor, Format, Name, ScalarKind, Tree};
use super::{MAX_DEPTH, too_deep, too_many};

/// Names and values. Fewer than in JSON, since each takes longer to read before the file can be refused.
const MAX_NODES: usize = 1_000_000;
/// What aliases may add to a file: names and values, where a list or an object counts as two; and bytes of text.
const MAX_ALIASED_NODES: usize = 500_000;
const MAX_ALIASED_BYTES: usize = 32 << 20;

pub(super) fn documents(text: &str) -> Result<Vec<Tree>> {
    let options = serde_saphyr::options! {
        budget: serde_saphyr::budget! {
            max_depth: MAX_DEPTH,
            max_nodes: MAX_NODES,
            max_total_scalar_bytes: text.len() + MAX_ALIASED_BYTES,
            max_recorded_anchor_events: MAX_ALIASED_NODES,
            // The limits above bound these too.
            max_events: 2 * MAX_NODES,
            max_aliases: MAX_NODES,
            max_anchors: MAX_NODES,
            max_merge_keys: MAX_NODES,
            max_documents: MAX_NODES,
            enforce_alias_anchor_ratio: false,
        },
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: MAX_ALIASED_NODES },
        // The tree finds repeated members, in JSON as well.
        duplicate_keys: DuplicateKeyPolicy::PassThrough,
        // `NO` is Norway.
        strict_booleans: true,
        null_as_string: true,
        ignore_binary_tag_for_string: true,
        non_finite_float_policy: NonFiniteFloatPolicy::PassThrough,
        // An excerpt might show a secret.
        with_snippet: false,
    };
    let documents: Vec<Tree> = serde_saphyr::from_multiple_with_options(text, options)
        .map_err(|error| anyhow!("not valid YAML: {}{}", describe(&error), hint(&error, text)))?;
    Ok(documents)
}

/// Text that was copied from a web page may have no-break spaces. YAML takes them for letters, and fails further on.
fn hint(error: &Error, text: &str) -> String {
    let last = error
        .location()
        .map_or(0, |location| location.line() as usize);
    let is_misplaced = |line: &str| {
        line.trim_start_matches([' ', '-']).starts_with('\u{a0}') || line.contains(":\u{a0}")
    };
    let found = text.lines().take(last).position(is_misplaced);
    found.map_or(String::new(), |index| {
        format!(
            "; line {} has a no-break space where YAML needs an ordinary one",
            index + 1
        )
    })
}

/// Words the limits as the manual does.
fn describe(error: &Error) -> String {
    let too_many_aliases =
        || format!("anchors and aliases hold more than {MAX_ALIASED_NODES} values");
    let cause = match (error.budget_breach(), error.original_error()) {
        (Some(BudgetBreach::Depth { .. }), _) => too_deep(),
        (Some(BudgetBreach::Nodes { .. } | BudgetBreach::Events { .. }), _) => too_many(MAX_NODES),
        (Some(BudgetBreach::ScalarBytes { .. } | BudgetBreach::RecordedAnchorBytes { .. }), _) => {
            format!(
                "aliases expand to more than {} MiB",
                MAX_ALIASED_BYTES >> 20
            )
        }
        (Some(BudgetBreach::RecordedAnchorEvents { .. }), _)
        | (_, Error::AliasReplayLimitExceeded { .. }) => too_many_aliases(),
        (_, Error::RecursiveReferencesRequireWeakTypes { .. }) => {
            format!("an alias is inside its own anchor, and so {}", too_deep())
        }
        (_, Error::ExternalMessage { source, .. }) if matches!(&**source, ExternalMessageSource::Parser(error) if matches!(error.kind(), ErrorKind::RecursionLimitExceeded)) => {
            too_deep()
        }
        _ => return error.render_with_formatter(&UserMessageFormatter),
    };
    match error.location() {
        Some(location) => format!("{cause} at line {}", location.line()),
        None => cause,
    }
}

#[derive(Clone, Copy)]
struct Reader;

impl<'de> Deserialize<'de> for Content {
    fn deserialize<D: de::Deserializer<'de>>(parser: D) -> Result<Content, D::Error> {
        parser.deserialize_any(ContentVisitor(Reader))
    }
}

impl<'de> Deserialize<'de> for Tree {
    fn deserialize<D: de::Deserializer<'de>>(parser: D) -> Result<Tree, D::Error> {
        let Tagged(node, tag) = Tagged::<Spanned<Content>>::deserialize(parser)?;
        let (line, span) = (node.defined.line() as usize, node.defined.span());
        let start = span.byte_offset().unwrap_or(0) as usize;
        let mut content = node
            .value
            .with_span(start..start + span.byte_len().unwrap_or(0) as usize);
        if let (Content::Scalar { kind, .. }, Some(_)) = (&mut content, &tag)
            && *kind == ScalarKind::PlainText
        {
            *kind = ScalarKind::Text;
        }
        let function = tag.as_deref().and_then(|tag| tag.strip_prefix('!'));
        let mut tree = match function {
            Some(name) if !name.is_empty() && !name.starts_with('!') => call(name, line, content),
            _ => Tree::new(line, content),
        };
        tree.is_tagged = tag.is_some();
        Ok(tree)
    }
}

/// A tag of the file's own is CloudFormation's short way to call a function.
fn call(function: &str, line: usize, argument: Content) -> Tree {
    let name = match function {
        "Ref" | "Condition" => function.to_owned(),
        _ => format!("Fn::{function}"),
    };
    let argument = match argument {
        Content::Null => Content::Scalar {
            kind: ScalarKind::Text,
            text: "".into(),
            span: 0..0,
        },
        argument => argument,
    };
    Tree::object(line, vec![(name.into(), Tree::new(line, argument))])
}

impl<'de> DeserializeSeed<'de> for Reader {
    type Value = Tree;

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<Tree, D::Error> {
        Tree::deserialize(parser)
    }
}

impl<'de> Format<'de> for Reader {
    fn next_name<A: de::MapAccess<'de>>(self, members: &mut A) -> Result<Option<Name>, A::Error> {
        let name = members.next_key::<Spanned<String>>()?;
        Ok(name.map(|name| Name {
            line: name.defined.line() as usize,
            is_plain: name.defined.span().byte_len() == Some(name.value.len() as u64),
            text: name.value,
        }))
    }

    /// The library limits the depth.
    fn inside<E>(self) -> Result<Self, E> {
        Ok(self)
    }
}
