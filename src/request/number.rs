//! Numbers in headers and bodies.

/// The highest limit that a rule can have.
pub(crate) const MAX_LIMIT: u64 = 1_000_000_000_000;

/// Reads a number from 0, such as `60`, `60.5` or `6e1`. A huge one becomes a number that is over
/// every limit, and that sums can hold. An `f64` is exact for every whole number up to there.
pub(crate) fn number(text: &[u8], round: fn(f64) -> f64) -> Option<u64> {
    let text = str::from_utf8(text.trim_ascii()).ok()?;
    // Rust also reads `inf` and `NaN`.
    let has_digit = text.contains(|character: char| character.is_ascii_digit());
    let number = text
        .parse()
        .ok()
        .filter(|number| has_digit && *number >= 0.0)?;
    Some((round(number) as u64).min(2 * MAX_LIMIT))
}
