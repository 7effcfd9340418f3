//! Times as logs write them, in microseconds since 1970, and the calendar.

const SECOND: u64 = 1_000_000;
/// The store keeps seconds in 32 bits.
const LAST_YEAR: u64 = 2099;

pub const MONTHS: [&str; 12] = [
    "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
];

/// `10/Oct/2000:13:55:36 -0700`
pub fn common(text: &[u8]) -> Option<u64> {
    let (date, clock) = text.split_at_checked(12)?;
    if [date[2], date[6], date[11]] != *b"//:" {
        return None;
    }
    let month = MONTHS
        .iter()
        .position(|month| *month.as_bytes() == date[3..6])?;
    let day = days(number(&date[7..11])?, month as u64 + 1, number(&date[..2])?)?;
    within_day(day, clock)
}

/// `2016-04-15T20:17:00.310Z`
pub fn rfc3339(text: &[u8]) -> Option<u64> {
    let (date, clock) = text.split_at_checked(11)?;
    if !matches!([date[4], date[7], date[10]], [b'-', b'-', b'T' | b' ']) {
        return None;
    }
    let [year, month, day] = [&date[..4], &date[5..7], &date[8..10]].map(number);
    within_day(days(year?, month?, day?)?, clock)
}

/// A number of seconds since 1970, or of a smaller unit, which its size shows.
pub fn epoch(number: f64) -> Option<u64> {
    let mut candidates = [1e6, 1e3, 1.0, 1e-3].map(|unit| number * unit).into_iter();
    let time = candidates.find(|time| (1e14..4.1e15).contains(time))?;
    Some(time.round() as u64)
}

/// `13:55:36`, perhaps a fraction, and a zone. Without one it is UTC.
fn within_day(day: u64, text: &[u8]) -> Option<u64> {
    let (clock, mut rest) = text.split_at_checked(8)?;
    let [hour, minute, second] = [&clock[..2], &clock[3..5], &clock[6..]].map(number);
    let (hour, minute, second) = (hour?, minute?, second?);
    if [clock[2], clock[5]] != *b"::" || hour > 23 || minute > 59 || second > 60 {
        return None;
    }
    let mut time = (((day * 24 + hour) * 60 + minute) * 60 + second) * SECOND;
    if let Some(fraction) = rest.strip_prefix(b".") {
        let length = fraction
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        let kept = length.min(6);
        time += number(&fraction[..kept])? * 10_u64.pow(6 - kept as u32);
        rest = &fraction[length..];
    }
    let (sign, hours, minutes) = match *rest.trim_ascii_start() {
        [] | [b'Z'] => return Some(time),
        [sign, a, b, c, d] | [sign, a, b, b':', c, d] => (sign, number(&[a, b])?, number(&[c, d])?),
        _ => return None,
    };
    let offset = (hours * 60 + minutes) * 60 * SECOND;
    match sign {
        b'+' => time.checked_sub(offset),
        b'-' => Some(time + offset),
        _ => None,
    }
}

/// Of a few digits.
fn number(digits: &[u8]) -> Option<u64> {
    let next = |sum, digit: &u8| {
        digit
            .is_ascii_digit()
            .then(|| sum * 10 + u64::from(digit - b'0'))
    };
    digits.iter().try_fold(0, next)
}

fn month_lengths(year: u64) -> [u64; 12] {
    // True of every year from 1901 to 2099.
    let february = 28 + u64::from(year.is_multiple_of(4));
    [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
}

fn days_before(year: u64) -> u64 {
    (year - 1970) * 365 + (year - 1969) / 4
}

fn days(year: u64, month: u64, day: u64) -> Option<u64> {
    let lengths = month_lengths(year);
    let (length, earlier) = lengths.get(..month as usize)?.split_last()?;
    let exists = (1970..=LAST_YEAR).contains(&year) && (1..=*length).contains(&day);
    exists.then(|| days_before(year) + earlier.iter().sum::<u64>() + day - 1)
}

/// The year, month, day, hour, minute and second in UTC.
pub fn calendar(time: u64) -> [u64; 6] {
    let (days, seconds) = (time / SECOND / 86_400, time / SECOND % 86_400);
    let year = 1970 + (days * 4 + 2) / 1461;
    let (mut month, mut day) = (1, days - days_before(year));
    for length in month_lengths(year) {
        if day < length {
            break;
        }
        (month, day) = (month + 1, day - length);
    }
    let (hour, minute) = (seconds / 3600, seconds / 60 % 60);
    [year, month, day + 1, hour, minute, seconds % 60]
}
