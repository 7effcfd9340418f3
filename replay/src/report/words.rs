//! Numbers, times and clients' text, as people read them.

use ratewall::Micros;
use ratewall::acl::ActionKind;

use ratewall::terminal::printable_prefix;

use crate::format::time::in_utc;

/// "2,000".
pub fn number(value: u64) -> String {
    match value {
        ..1000 => value.to_string(),
        _ => format!("{},{:03}", number(value / 1000), value % 1000),
    }
}

/// "1 request", "2,000 requests".
pub fn count(value: u64, noun: &str) -> String {
    let ending = match value {
        1 => "",
        _ if noun.ends_with('s') => "es",
        _ => "s",
    };
    format!("{} {noun}{ending}", number(value))
}

/// "about 2,000 clients", if it is an estimate.
pub fn about(value: u64, is_estimate: bool, noun: &str) -> String {
    if is_estimate {
        let unit = 10_u64.pow(value.max(1).ilog10().saturating_sub(1));
        format!("about {}", count((value + unit / 2) / unit * unit, noun))
    } else {
        count(value, noun)
    }
}

/// Rounding never makes it none or all.
pub fn percent(part: u64, whole: u64) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        share if part == 0 || part == whole => format!("{share:.0}%"),
        ..0.1 => "<0.1%".into(),
        share => format!("{:.1}%", share.min(99.9)),
    }
}

/// In UTC.
pub(super) fn moment(time: Micros) -> String {
    in_utc(time).strftime("%Y-%m-%d %H:%M:%S").to_string()
}

/// The date is given once if it is the same.
pub(super) fn period(first: Micros, last: Micros) -> String {
    let (first, last) = (moment(first), moment(last));
    match last.strip_prefix(&first[..11]) {
        _ if first == last => first,
        Some(clock) => format!("{first} to {clock}"),
        None => format!("{first} to {last}"),
    }
}

pub(super) fn verb(action: ActionKind) -> &'static str {
    match action {
        ActionKind::Allow => "allow",
        ActionKind::Count => "count",
        ActionKind::Block => "block",
        ActionKind::Challenge => "challenge",
        ActionKind::Captcha => "CAPTCHA",
    }
}

pub(super) fn outcome(action: ActionKind) -> &'static str {
    match action {
        ActionKind::Captcha => "sent a CAPTCHA",
        _ => action.past_tense(),
    }
}

/// A rule's name or a path, which may also have come from someone else.
pub(super) fn name(text: impl ToString) -> String {
    printable_prefix(text.to_string(), 200)
}
