//! A JSON body as AWS's `JsonBody` sees it: a list of keys and values.

mod parser;
#[cfg(test)]
mod tests;

use std::ops::Range;

use super::encoding::to_utf8;

/// A parsed body, valid or not.
#[derive(Debug, Default)]
pub(crate) struct JsonDocument {
    /// Every key and value, with its escapes undone.
    text: Vec<u8>,
    /// In document order, so that a node's descendants follow it directly. The first is the root.
    nodes: Vec<Node>,
    /// How many nodes precede the first fault, if there is one. Rules see only those. The parser reads on, for the
    /// sake of rate keys, since the origin's parser may do so too.
    fault: Option<usize>,
}

#[derive(Debug)]
struct Node {
    kind: Kind,
    parent: usize,
    /// Empty unless the parent is an object.
    key: Range<usize>,
    value: Range<usize>,
    /// The first node that is not inside this one.
    end: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Object,
    Array,
    Scalar,
    Null,
    /// A key whose value never came.
    Missing,
}

/// A path into a document, as RFC 6901 writes it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct JsonPointer(Vec<String>);

impl JsonPointer {
    pub(crate) fn parse(pointer: &str) -> Result<JsonPointer, String> {
        let Some(steps) = pointer.strip_prefix('/') else {
            return Err(format!(
                "{pointer:?} is not a JSON Pointer: it must start with \"/\", as in \"/user/name\""
            ));
        };
        if steps
            .split('~')
            .skip(1)
            .any(|after| !after.starts_with(['0', '1']))
        {
            return Err(format!(
                "{pointer:?} is not a JSON Pointer: write \"~\" as \"~0\""
            ));
        }
        let unescape = |step: &str| step.replace("~1", "/").replace("~0", "~");
        Ok(JsonPointer(steps.split('/').map(unescape).collect()))
    }
}

impl JsonDocument {
    /// Like AWS, accepts missing commas and missing or doubled colons, and counts a repeated key, a cut-off
    /// document and a scalar root as faults. Nesting takes no stack.
    pub(crate) fn parse(body: &[u8]) -> JsonDocument {
        let mut document = parser::parse(&to_utf8(body));
        document.fault = document
            .fault
            .into_iter()
            .chain(document.first_repeated_key())
            .min();
        document
    }

    pub(crate) fn is_valid(&self) -> bool {
        self.fault.is_none()
    }

    /// The keys and values at or below `paths` (`None`: everywhere) that precede the first fault, each once, in
    /// document order. The key that a path ends in is not among them. Numbers, booleans and null are as written.
    pub(crate) fn elements<'a>(
        &'a self,
        paths: Option<&'a [JsonPointer]>,
        keys: bool,
        values: bool,
    ) -> Vec<&'a [u8]> {
        let mut roots: Vec<usize> = match paths {
            Some(paths) => paths.iter().filter_map(|path| self.find(path)).collect(),
            None => vec![0],
        };
        roots.sort_unstable();
        let mut elements = Vec::new();
        let mut covered = 0;
        for root in roots {
            let Some(end) = self
                .nodes
                .get(root)
                .map(|node| node.end)
                .filter(|_| root >= covered)
            else {
                continue;
            };
            covered = end;
            let sound = self.nodes.get(root..end.min(self.fault.unwrap_or(end)));
            for (offset, node) in sound.unwrap_or_default().iter().enumerate() {
                if keys && offset > 0 {
                    elements.extend(self.key(node));
                }
                if values && matches!(node.kind, Kind::Scalar | Kind::Null) {
                    elements.push(self.slice(&node.value));
                }
            }
        }
        elements
    }

    /// The strings, numbers and booleans that a walk from the root accepts, faults notwithstanding.
    ///
    /// `enter` gives the state inside an object's member, or `None` to leave it out. Arrays pass their state on.
    pub(super) fn select<S: Copy>(
        &self,
        start: S,
        enter: impl Fn(S, &[u8]) -> Option<S>,
        accept: impl Fn(S) -> bool,
    ) -> Vec<&[u8]> {
        let mut states: Vec<Option<S>> = Vec::with_capacity(self.nodes.len());
        let mut values = Vec::new();
        for node in &self.nodes {
            let outer = states.get(node.parent).copied();
            let state = match (outer, self.key(node)) {
                (None, _) => Some(start),
                (Some(outer), Some(key)) => outer.and_then(|outer| enter(outer, key)),
                (Some(outer), None) => outer,
            };
            if node.kind == Kind::Scalar && state.is_some_and(&accept) {
                values.push(self.slice(&node.value));
            }
            states.push(state);
        }
        values
    }

    fn slice(&self, range: &Range<usize>) -> &[u8] {
        self.text.get(range.clone()).unwrap_or_default()
    }

    /// Meaningless for the root, which is its own parent.
    fn key(&self, node: &Node) -> Option<&[u8]> {
        (self.nodes.get(node.parent)?.kind == Kind::Object).then(|| self.slice(&node.key))
    }

    fn find(&self, path: &JsonPointer) -> Option<usize> {
        path.0.iter().try_fold(0, |at, step| {
            let parent = self.nodes.get(at)?;
            let child = |at: usize| Some((at, self.nodes.get(at).filter(|_| at < parent.end)?));
            let mut children = std::iter::successors(child(at + 1), |(_, node)| child(node.end));
            let (found, _) = match parent.kind {
                Kind::Array => children.nth(step.parse().ok()?),
                _ => children.find(|(_, node)| self.slice(&node.key) == step.as_bytes()),
            }?;
            Some(found)
        })
    }

    fn first_repeated_key(&self) -> Option<usize> {
        let members = self.nodes.iter().enumerate().skip(1);
        let mut keys: Vec<_> = members
            .filter_map(|(at, node)| Some(((node.parent, self.key(node)?), at)))
            .collect();
        // Sorting is slow, so it gets only the keys that share a hash. Keys that were made to collide all get sorted.
        let mut counts = vec![0_u8; (keys.len() * 16).next_power_of_two()];
        let mask = counts.len() - 1;
        let slots: Vec<_> = keys
            .iter()
            .map(|(key, _)| quick_hash(*key) & mask)
            .collect();
        for slot in &slots {
            if let Some(count) = counts.get_mut(*slot) {
                *count = count.saturating_add(1);
            }
        }
        let mut slots = slots.into_iter();
        keys.retain(|_| slots.next().and_then(|slot| counts.get(slot)) != Some(&1));
        keys.sort_unstable();
        let pairs = keys.iter().zip(keys.iter().skip(1));
        pairs
            .filter(|(a, b)| a.0 == b.0)
            .map(|(_, repeat)| repeat.1)
            .min()
    }
}

fn quick_hash((parent, key): (usize, &[u8])) -> usize {
    const SPREAD: u64 = 0x9E37_79B9_7F4A_7C15;
    let mix = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(SPREAD);
    (key.iter().fold((parent as u64).wrapping_mul(SPREAD), mix) >> 32) as usize
}
