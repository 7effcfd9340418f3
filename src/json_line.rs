//! JSON that is safe to show, whatever a client has put in it.

use std::fmt::Write;

use serde::Serialize;

/// One line of printable ASCII with no angle brackets, so that neither a terminal nor a page takes
/// any of it for an instruction.
pub(crate) fn to_string(value: &impl Serialize) -> String {
    // Only a map whose keys are not text can fail, and we write none.
    let json = serde_json::to_string(value).unwrap_or_default();
    if json.chars().all(is_harmless) {
        return json;
    }
    // In compact JSON such characters occur only within strings, where an escape means the same.
    let mut line = String::with_capacity(json.len() * 2);
    for character in json.chars() {
        if is_harmless(character) {
            line.push(character);
            continue;
        }
        for unit in character.encode_utf16(&mut [0; 2]) {
            let _ = write!(line, "\\u{unit:04x}");
        }
    }
    line
}

/// The most bytes that [`to_string`] writes for a character.
pub(crate) fn width(character: char) -> usize {
    match character {
        '"' | '\\' => 2,
        _ if is_harmless(character) => 1,
        _ => 6 * character.len_utf16(),
    }
}

fn is_harmless(character: char) -> bool {
    matches!(character, ' '..='~') && !matches!(character, '<' | '>')
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_text_is_harmless_within_its_width_and_reads_back(characters: Vec<char>) {
            let text: String = characters.iter().collect();
            let line = to_string(&text);
            prop_assert!(line.bytes().all(|byte| (32..127).contains(&byte) && !b"<>".contains(&byte)));
            prop_assert!(line.len() <= 2 + text.chars().map(width).sum::<usize>());
            prop_assert_eq!(serde_json::from_str::<String>(&line).unwrap(), text);
        }
    }
}
