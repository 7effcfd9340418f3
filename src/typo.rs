//! Finds the known word that a misspelt one was meant to be.

/// A word that is more edits than this from a known one is taken for another word.
const MAX_EDITS: usize = 2;

/// The known word that is fewest edits from `word`, and that number. Case is ignored. An edit
/// adds, drops or changes a letter, or swaps two neighbours.
pub fn nearest<'a>(
    word: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Option<(&'a str, usize)> {
    let word = word.to_lowercase();
    let edits = |known: &str| strsim::damerau_levenshtein(&known.to_lowercase(), &word);
    let candidates = known.into_iter().map(|known| (known, edits(known)));
    candidates.min_by_key(|(_, edits)| *edits)
}

/// The nearest known word, if it is near enough for `word` to be a misspelling of it.
pub fn meant<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    nearest(word, known).and_then(|(known, edits)| (edits <= MAX_EDITS).then_some(known))
}
