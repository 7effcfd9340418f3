//! Times as logs write them, in microseconds since 1970. A time without a zone is in UTC.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::strtime::BrokenDownTime;
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::Offset;

/// The start of 2100. The store keeps seconds in 32 bits.
const END_OF_TIME: u64 = 4_102_444_800_000_000;

/// A time in any of the forms below, or as Caddy writes it: `2000/10/10 13:55:36.123`.
pub fn any(text: &[u8]) -> Option<u64> {
    match text {
        [_, _, b'/', ..] => common(text),
        [_, _, _, _, b'-', ..] => rfc3339(text).or_else(|| with_format("%F %T%.f %z", text)),
        [_, _, _, _, b'/', ..] => with_format("%Y/%m/%d %T%.f", text),
        _ => epoch(str::from_utf8(text).ok()?.parse().ok()?),
    }
}

/// `10/Oct/2000:13:55:36 -0700`, or as HAProxy writes it, `10/Oct/2000:13:55:36.123`.
pub fn common(text: &[u8]) -> Option<u64> {
    let format = match text.iter().rev().nth(4)? {
        b'+' | b'-' => "%d/%b/%Y:%H:%M:%S%.f %z",
        _ if text.contains(&b' ') => "%d/%b/%Y:%H:%M:%S%.f %:z",
        _ => "%d/%b/%Y:%H:%M:%S%.f",
    };
    with_format(format, text)
}

fn with_format(format: &str, text: &[u8]) -> Option<u64> {
    let parsed = BrokenDownTime::parse(format, text).ok()?;
    micros(parsed.to_datetime().ok()?, parsed.offset())
}

/// `2016-04-15T20:17:00.310Z`
pub fn rfc3339(text: &[u8]) -> Option<u64> {
    let pieces = DateTimeParser::new().parse_pieces(text).ok()?;
    micros(
        pieces.date().to_datetime(pieces.time()?),
        pieces.to_numeric_offset(),
    )
}

/// A number of seconds since 1970, or of a smaller unit, which its size shows. A number that would be
/// before 1998 is something else, such as a date without separators.
pub fn epoch(number: f64) -> Option<u64> {
    let mut candidates = [1e6, 1e3, 1.0, 1e-3].map(|unit| number * unit).into_iter();
    let time = candidates.find(|time| (9e14..4.1e15).contains(time))?;
    Some(time.round() as u64)
}

/// The date and time in UTC.
pub fn in_utc(time: u64) -> DateTime {
    let timestamp = Timestamp::from_microsecond(time.min(END_OF_TIME).cast_signed());
    Offset::UTC.to_datetime(timestamp.unwrap_or_default())
}

fn micros(time: DateTime, offset: Option<Offset>) -> Option<u64> {
    let timestamp = offset.unwrap_or(Offset::UTC).to_timestamp(time).ok()?;
    u64::try_from(timestamp.as_microsecond())
        .ok()
        .filter(|time| *time < END_OF_TIME)
}
