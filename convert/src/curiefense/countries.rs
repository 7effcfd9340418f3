//! Curiefense names countries and continents in English; AWS's rules take countries' codes.

const COUNTRIES: &str = include_str!("countries.tsv");
const CONTINENTS: [(&str, &str); 7] = [
    ("AF", "Africa"),
    ("AN", "Antarctica"),
    ("AS", "Asia"),
    ("EU", "Europe"),
    ("NA", "North America"),
    ("OC", "Oceania"),
    ("SA", "South America"),
];

fn rows() -> impl Iterator<Item = Vec<&'static str>> {
    COUNTRIES
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| line.split('\t').collect())
}

/// Compares only letters of ASCII, since a tag has a dash in place of anything else.
fn is_same(left: &str, right: &str) -> bool {
    let letters = |text: &str| {
        text.to_ascii_lowercase()
            .replace(|c: char| !c.is_ascii_alphabetic(), "")
    };
    letters(left) == letters(right)
}

/// Whether it is a country's code, in capitals.
pub(crate) fn is_code(text: &str) -> bool {
    text.len() == 2 && COUNTRIES.contains(&format!("\n{text}\t"))
}

/// The code of a country, given by its code or its name.
pub(crate) fn code(country: &str) -> Option<&'static str> {
    rows()
        .find(|row| is_same(row[0], country) || row[2..].iter().any(|name| is_same(name, country)))
        .map(|row| row[0])
}

/// The countries of a continent, given by its code or its name.
pub(crate) fn of_continent(continent: &str) -> Option<Vec<&'static str>> {
    let (code, _) = CONTINENTS
        .iter()
        .find(|(code, name)| is_same(code, continent) || is_same(name, continent))?;
    Some(
        rows()
            .filter(|row| row[1] == *code)
            .map(|row| row[0])
            .collect(),
    )
}
