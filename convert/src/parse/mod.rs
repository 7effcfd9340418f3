//! Parses JSON and YAML into [`Tree`]s, which know the line of each value and how it was written.

mod json;
mod tree;
mod yaml;

use anyhow::{Result, bail};

use crate::stack::with_large_stack;
pub(crate) use tree::{Content, Repeat, ScalarKind, Tree};

/// Levels of lists and objects.
const MAX_DEPTH: usize = 120;

/// One top-level value. A file may hold several, as when replies are appended to it.
pub(crate) struct Parsed {
    pub tree: Tree,
    /// The members that one object has twice. The tree holds the last of each.
    pub repeats: Vec<Repeat>,
}

impl Parsed {
    /// Fails if a member is repeated.
    pub(crate) fn without_repeats(self) -> Result<Tree> {
        match self.repeats.first() {
            Some(repeat) => bail!("{repeat}"),
            None => Ok(self.tree),
        }
    }
}

/// YAML's flow style begins like JSON, but JSON with a mistake must get JSON's error and not another meaning.
/// So text that starts with a bracket is JSON, unless its first word has no quotes.
pub(crate) fn is_json(text: &str) -> bool {
    let inside = text.trim_start_matches(|c: char| c.is_whitespace() || "{[".contains(c));
    text.trim_start().starts_with(['{', '[']) && !inside.starts_with(char::is_alphabetic)
}

/// The documents of a file, without those that are empty.
pub(crate) fn parse(text: &str) -> Result<Vec<Parsed>> {
    for (start, what) in [
        ("//", "a comment"),
        ("/*", "a comment"),
        ("```", "a Markdown fence"),
    ] {
        if text.trim_start().starts_with(start) {
            bail!("it starts with {what}, {start}, which neither JSON nor YAML has; remove that");
        }
    }
    let mut documents = if is_json(text) {
        parse_json(text)?
    } else {
        parse_yaml(text)?
    };
    documents.retain(|document| !matches!(document.tree.content(), Content::Null));
    Ok(documents)
}

pub(crate) fn parse_json(text: &str) -> Result<Vec<Parsed>> {
    Ok(finish(json::documents(text)?, text))
}

pub(crate) fn parse_yaml(text: &str) -> Result<Vec<Parsed>> {
    Ok(finish(with_large_stack(|| yaml::documents(text))??, text))
}

fn finish(trees: Vec<Tree>, text: &str) -> Vec<Parsed> {
    let one = |mut tree: Tree| Parsed {
        repeats: tree.finish(text),
        tree,
    };
    trees.into_iter().map(one).collect()
}

fn too_deep() -> String {
    format!("nested more than {MAX_DEPTH} levels deep")
}

fn too_many(limit: usize) -> String {
    format!("more names and values than the limit of {limit}")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn tree(text: &str) -> Tree {
        parse(text).unwrap().remove(0).without_repeats().unwrap()
    }

    fn error(text: &str) -> String {
        let trees = parse(text).and_then(|documents| {
            let trees = documents.into_iter().map(Parsed::without_repeats);
            trees.collect::<Result<Vec<_>>>()
        });
        trees.err().unwrap().to_string()
    }

    #[test]
    fn a_member_has_the_line_of_its_name_and_an_item_its_own() {
        for text in [
            "# é\nb:\n  - 1\n  - {c: x}\na:\n  2\n",
            "{\n\"b\": [\n1,\n{\"c\": \"x\"}],\n\"a\":\n2\n}",
        ] {
            let root = tree(text);
            let list = root.member("b").unwrap();
            let lines = [list, &list.items()[0], &list.items()[1]].map(Tree::line);
            assert_eq!((lines, root.member("a").unwrap().line()), ([2, 3, 4], 5));
        }
    }

    #[test]
    fn a_number_that_would_print_differently_is_kept_as_text() {
        let yaml = "é: [1.10, 1.5, 007, 0x1F, 12, -3, True, no, .inf, &a 2.50, *a, !!str 5, ~]";
        assert_eq!(
            tree(yaml).to_value()["é"],
            json!([
                "1.10", 1.5, "007", "0x1F", 12, -3, true, "no", ".inf", "2.50", "2.50", "5", null
            ])
        );
        let flag = tree("a: True");
        assert_eq!(flag.member("a").unwrap().written(), Some("True"));
        assert_eq!(
            tree("[1.10,-2e0 , 5,\n7\n,false]").to_value(),
            json!(["1.10", "-2e0", 5, 7, false])
        );
    }

    #[test]
    fn tags_are_cloudformations_functions() {
        assert_eq!(
            tree("a: !If [c, !Ref N, !GetAtt S.Arn]\nb: !GetAZs\n1.10: !Sub 5").to_value(),
            json!({
                "a": { "Fn::If": ["c", { "Ref": "N" }, { "Fn::GetAtt": "S.Arn" }] },
                "b": { "Fn::GetAZs": "" },
                "1.10": { "Fn::Sub": 5 },
            })
        );
    }

    #[test]
    fn a_repeated_member_is_named_with_both_lines_but_a_merge_may_be_overridden() {
        for text in [
            "a: 1\nb: 2\na: 3",
            "{\"a\": 1,\n\"b\": 2,\n\"\\u0061\": 3}",
            "x: {a: 1,\n  b: 2,\n  'a': 1}",
        ] {
            assert!(
                error(text)
                    .starts_with("line 3: \"a\" appears twice in one object, first on line 1"),
                "{}",
                error(text)
            );
        }
        let merged = tree("a: &a {x: 1, y: 2}\nb: {x: 3, <<: *a}");
        assert_eq!(merged.to_value()["b"], json!({ "x": 3, "y": 2 }));
    }

    #[test]
    fn indenting_with_a_tab_is_named() {
        for text in [
            "limits:\n\t- name: a\n",
            "a:\n\tb: 1\n",
            "a:\n  b: 1\n\tc: 2\n",
            "a:\n  - b: 1\n  \tc: 2\n",
            "a:\n  - b: \"1\"\n\t- c: 2\n",
            "a:\n  b: {x: 1}\n\tc: 2\n",
        ] {
            let message = error(text);
            assert!(
                message.contains("tab") && message.contains("line "),
                "{text:?}: {message}"
            );
        }
    }

    #[test]
    fn a_no_break_space_that_breaks_the_syntax_is_named() {
        for text in [
            "a:\n  - name:\u{a0}login\n    by: ip\n",
            "a:\n\u{a0} - b\n  c: d: e",
        ] {
            assert!(
                error(text).contains("line 2 has a no-break space"),
                "{}",
                error(text)
            );
        }
    }

    #[test]
    fn nesting_is_read_up_to_the_limit() {
        for (start, open, close) in [("", "[", "]"), ("a: ", "[", "]"), ("", "- ", "")] {
            let nested = |depth: usize| {
                let depth = depth - usize::from(!start.is_empty());
                format!("{start}{}1{}", open.repeat(depth), close.repeat(depth))
            };
            assert_eq!(parse(&nested(MAX_DEPTH)).unwrap().len(), 1);
            assert!(error(&nested(MAX_DEPTH + 1)).contains(&too_deep()));
        }
    }
}
