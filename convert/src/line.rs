//! Finds the line in the user's files that a problem in converted rules came from.
//!
//! Conversion keeps no positions. But YAML, JSON and HCL all indent what is nested, and spell a member alike
//! but for case and underscores, so the text can be searched for the rule's name and then for each member in turn.

use crate::Source;

/// `FILE: line N` for the deepest member of `path` that is found: within the rule of that name if one is given, and
/// otherwise from the top of a file.
pub(crate) fn find(sources: &[Source], rule: Option<&str>, path: &str) -> Option<String> {
    let members: Vec<_> = path
        .split('.')
        .map(|step| plain(step.split('[').next().unwrap_or(step)))
        .collect();
    let candidates = sources.iter().filter_map(|source| {
        let lines: Vec<_> = source.text.lines().collect();
        let (start, end) = match rule {
            Some(name) => extent_of_rule(&lines, name)?,
            None => (0, lines.len()),
        };
        let (mut at, mut found) = (start, 0);
        for member in &members {
            if let Some(next) = (at..end).find(|number| has_member(lines[*number], member)) {
                (at, found) = (next, found + 1);
            }
        }
        (rule.is_some() || found > 0).then_some((found, &source.name, at + 1))
    });
    let (_, file, line) = candidates.rev().max_by_key(|(found, ..)| *found)?;
    Some(format!("{file}: line {line}"))
}

/// The first line of the object that has this name, and the line after its last.
fn extent_of_rule(lines: &[&str], name: &str) -> Option<(usize, usize)> {
    let has_value = |line: &str| {
        line.split([':', '=', ',', '}'])
            .any(|piece| piece.trim().trim_matches(['"', '\'']) == name)
    };
    let named = (0..lines.len())
        .filter(|number| has_member(lines[*number], "name") && has_value(lines[*number]));
    let extents = named.map(|number| {
        let column = lines[number].len() - lines[number].trim_start_matches([' ', '\t', '-']).len();
        let is_outside = |number: &usize| {
            let text = lines[*number].trim_start();
            let indent = lines[*number].len() - text.len();
            // YAML lets a list start in its key's column.
            !text.is_empty() && !text.starts_with('#') && indent < column
        };
        let start = (0..=number).rev().find(is_outside).unwrap_or(0);
        (
            start,
            (number + 1..lines.len())
                .find(is_outside)
                .unwrap_or(lines.len()),
        )
    });
    // A web ACL or a set may have the same name as the rule. The rule is the smallest object with a statement or a limit.
    let is_rule = |(start, end): &(usize, usize)| {
        lines[*start..*end]
            .iter()
            .any(|line| has_member(line, "statement") || has_member(line, "limit"))
    };
    extents
        .filter(is_rule)
        .min_by_key(|(start, end)| end - start)
}

fn has_member(line: &str, member: &str) -> bool {
    let code = line.split('#').next().unwrap_or(line);
    let mut before_values = code
        .split_inclusive([':', '=', '{'])
        .filter_map(|piece| piece.strip_suffix([':', '=', '{']));
    before_values.any(|piece| {
        piece
            .trim()
            .rsplit([' ', ',', '['])
            .next()
            .is_some_and(|word| plain(word) == member)
    })
}

/// A member's name without case, quotes or underscores.
fn plain(name: &str) -> String {
    name.chars()
        .filter(char::is_ascii_alphanumeric)
        .map(|letter| letter.to_ascii_lowercase())
        .collect()
}
