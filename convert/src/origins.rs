//! Finds the line in the user's files that a problem in converted rules came from.
//!
//! Converted rules have no positions, but they keep their names, and every dialect spells a member alike but for case,
//! underscores and a plural. So a rule is found by its name in the parsed files, and a path is followed from there.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::rc::Rc;

use crate::parse::Tree;
use crate::short_form::Lines;

#[derive(Default)]
pub(crate) struct Origins {
    /// The short form spells nothing as a web ACL does, so it records its own lines.
    pub short_form: Lines,
    /// Each parsed document, with its file.
    documents: Vec<(String, Rc<Tree>)>,
    /// Rules whose names had to be computed, each with its file.
    computed: HashMap<String, Vec<(String, Rc<Tree>)>>,
    /// Where the rules of each name are in `documents`. Made when it is first needed.
    written: OnceCell<HashMap<String, Vec<Position>>>,
}

/// The index of a document, and then that of a child at each level.
type Position = Vec<usize>;

impl Origins {
    pub(crate) fn add_document(&mut self, file: &str, tree: &Rc<Tree>) {
        self.documents.push((file.to_owned(), tree.clone()));
    }

    pub(crate) fn add_rule(&mut self, name: String, file: String, tree: Rc<Tree>) {
        self.computed.entry(name).or_default().push((file, tree));
    }

    /// `FILE: line N` for the deepest member of `path` that is found: within the rule of that name if one is given,
    /// and otherwise from the top of a file.
    pub(crate) fn find(&self, rule: Option<&str>, path: &str) -> Option<String> {
        fn borrowed((file, tree): &(String, Rc<Tree>)) -> (&str, &Tree) {
            (file, tree)
        }
        if !rule.is_some_and(|name| self.short_form.is_native(name))
            && let Some(place) = self.short_form.find(rule, path)
        {
            return Some(place);
        }
        let starts: Vec<_> = match rule {
            None => {
                let first = path.split(['.', '[']).next().unwrap_or(path);
                let documents = self.documents.iter().map(borrowed);
                documents
                    .filter_map(|(file, tree)| Some((file, holder(tree, first)?)))
                    .collect()
            }
            Some(name) => {
                let written = self.written.get_or_init(|| self.index()).get(name);
                let written = written.into_iter().flatten();
                let computed = self.computed.get(name).into_iter().flatten();
                written
                    .filter_map(|position| self.at(position))
                    .chain(computed.map(borrowed))
                    .collect()
            }
        };
        let ends = starts
            .into_iter()
            .map(|(file, tree)| (file, follow(tree, path)))
            .filter(|(_, (found, _))| rule.is_some() || *found > 0);
        let (file, (_, line)) = ends.rev().max_by_key(|(_, (found, _))| *found)?;
        Some(format!("{file}: line {line}"))
    }

    fn index(&self) -> HashMap<String, Vec<Position>> {
        fn visit(tree: &Tree, position: &mut Position, found: &mut HashMap<String, Vec<Position>>) {
            // A web ACL or a set may have the same name as a rule.
            if let Some(name) = member(tree, "Name").and_then(Tree::written)
                && [
                    "Statement",
                    "Limit",
                    "Concurrent",
                    "RateLimit",
                    "Predicates",
                ]
                .iter()
                .any(|sign| member(tree, sign).is_some())
            {
                let known = found.entry(name.to_owned()).or_default();
                known.push(position.clone());
            }
            for (index, inner) in (0..).map_while(|index| Some((index, child(tree, index)?))) {
                position.push(index);
                visit(inner, position, found);
                position.pop();
            }
        }
        let mut found = HashMap::new();
        for (index, (_, tree)) in self.documents.iter().enumerate() {
            visit(tree, &mut vec![index], &mut found);
        }
        found
    }

    fn at(&self, position: &[usize]) -> Option<(&str, &Tree)> {
        let (file, root) = self.documents.get(*position.first()?)?;
        let mut inner = position[1..].iter();
        let tree = inner.try_fold(&**root, |tree, index| child(tree, *index))?;
        Some((file, tree))
    }
}

/// The document, or the object inside its wrappers, that has this member.
fn holder<'a>(tree: &'a Tree, name: &str) -> Option<&'a Tree> {
    let mut members = tree.members().iter();
    member(tree, name)
        .map(|_| tree)
        .or_else(|| members.find_map(|(_, inner)| holder(inner, name)))
}

fn child(tree: &Tree, index: usize) -> Option<&Tree> {
    let member = || Some(&tree.members().get(index)?.1);
    tree.items().get(index).or_else(member)
}

/// How many members of a path such as `Statement.CustomKeys[1].Header` are found, and the line of the last.
fn follow(mut tree: &Tree, path: &str) -> (usize, usize) {
    let mut found = 0;
    for step in path.split('.') {
        let (name, index) = step.split_once('[').unwrap_or((step, ""));
        // Terraform has a list for every kind of block.
        let Some(next) = member(tree, name).or_else(|| member(tree.items().first()?, name)) else {
            break;
        };
        let index = index.trim_end_matches(']').parse::<usize>().ok();
        let item = index.and_then(|index| next.items().get(index));
        (tree, found) = (item.unwrap_or(next), found + 1);
    }
    (found, tree.line())
}

fn member<'a>(tree: &'a Tree, name: &str) -> Option<&'a Tree> {
    fn plain(name: &str) -> impl Iterator<Item = u8> {
        let letters = name.trim_end_matches('s').bytes();
        let letters = letters.filter(u8::is_ascii_alphanumeric);
        letters.map(|letter| letter.to_ascii_lowercase())
    }
    let mut members = tree.members().iter();
    let alike = || Some(&members.find(|(known, _)| plain(known).eq(plain(name)))?.1);
    tree.member(name).or_else(alike)
}
