//! Splits a line of an address list into words, and tells which were meant as addresses.

/// The dash, and what word processors put in its place.
const DASHES: [char; 3] = ['-', '\u{2013}', '\u{2014}'];
const COLUMN_SEPARATORS: [char; 4] = [',', ';', '|', '\t'];

#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    pub text: &'a str,
    pub is_quoted: bool,
    /// Whether more than spaces lie between it and the word before.
    pub starts_column: bool,
}

impl Word<'_> {
    /// The whole word as a number. Only one in quotes can have thousands commas.
    pub(super) fn number(&self) -> Option<u32> {
        let digits = self.text.replace(',', "");
        digits.parse().ok().filter(|_| is_number(&digits))
    }
}

/// The words before any comment. The dash of a range is a word of its own.
pub(super) fn words(line: &str) -> Vec<Word<'_>> {
    let line = line.trim_start_matches('\u{FEFF}').trim();
    let line = line.split('#').next().unwrap_or_default();
    let line = line.split(" //").next().unwrap_or_default();
    let mut words = Vec::new();
    if line.starts_with(';') || line.starts_with("//") {
        return words;
    }
    let mut starts_column = true;
    for (index, piece) in line.split('"').enumerate() {
        let is_quoted = index % 2 == 1;
        let is_grouped = is_quoted && has_thousands_commas(piece);
        let cells = piece.split(|character| !is_grouped && COLUMN_SEPARATORS.contains(&character));
        for (index, cell) in cells.enumerate() {
            starts_column |= index > 0 && !is_quoted;
            let texts =
                cell.split(|character: char| character.is_whitespace() || character == '\'');
            for text in texts.flat_map(split_range).filter(|text| !text.is_empty()) {
                words.push(Word {
                    text,
                    is_quoted,
                    starts_column: std::mem::take(&mut starts_column),
                });
            }
        }
    }
    words
}

fn has_thousands_commas(text: &str) -> bool {
    text.split(',').all(is_number) && text.split(',').skip(1).all(|group| group.len() == 3)
}

fn split_range(word: &str) -> [&str; 3] {
    match word.split_once(DASHES) {
        Some(("", "")) => ["-", "", ""],
        Some((first, last)) if resembles_address(first) || resembles_address(last) => {
            [first, "-", last]
        }
        _ => [word, "", ""],
    }
}

pub(super) fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The number in a word such as `AS64496`.
pub(super) fn prefixed_system(word: &str) -> Option<u32> {
    let word = word.to_lowercase();
    let digits = word.strip_prefix("asn").or(word.strip_prefix("as"))?;
    digits.parse().ok().filter(|_| is_number(digits))
}

/// Whether it is meant as an address or a range, even if it is mistyped. Dates, times and decimals are not.
pub(in crate::pack::lists) fn resembles_address(word: &str) -> bool {
    let word = word.trim_matches(['[', ']', '(', ')']);
    let (address, length) = word.split_once('/').unwrap_or((word, ""));
    let has_length = is_number(length);
    let is_octet = |part: &str| is_number(part) && part.len() <= 3;
    let parts = address.split('.').count();
    let octets = address.split('.').filter(|part| is_octet(part)).count();
    let wildcards = address.split('.').filter(|part| matches!(*part, "*" | "x"));
    let is_v4 = match parts {
        1 => address.is_empty() && has_length,
        2 => octets == 2 && has_length || octets == 1 && address.ends_with('*'),
        3 => octets > 0 && octets + wildcards.count() == 3,
        _ => octets + wildcards.count() >= 2,
    };
    let colons = address.matches(':').count();
    let is_v6 = (address.contains("::") || colons >= 3 || colons > 0 && has_length)
        && (address.split(':').next()).is_some_and(|first| {
            first.len() <= 4 && first.bytes().all(|byte| byte.is_ascii_hexdigit())
        });
    is_v4 || is_v6
}
