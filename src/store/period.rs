//! Days, weeks and months in UTC.

use super::window::Window;
use crate::{Micros, SECOND};

const DAY_SECONDS: u32 = 86_400;
const DAY: Micros = DAY_SECONDS as Micros * SECOND;

/// A period of the calendar. Its number is the most days that it can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "UPPERCASE")]
pub enum Period {
    /// From midnight.
    Day = 1,
    /// From Monday.
    Week = 7,
    /// From its first day.
    Month = 31,
}

impl Period {
    pub(super) fn lasting(seconds: u32) -> Self {
        match seconds / DAY_SECONDS {
            ..=1 => Self::Day,
            2..=7 => Self::Week,
            _ => Self::Month,
        }
    }

    pub(crate) fn window(self) -> Window {
        Window {
            seconds: self as u32 * DAY_SECONDS,
            fixed: true,
            calendar: true,
        }
    }

    /// `day`, `week` or `month`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Day => "day",
            Self::Week => "week",
            Self::Month => "month",
        }
    }

    /// When the period that holds this time began.
    #[inline(never)]
    pub(super) fn start(self, time: Micros) -> Micros {
        let day = time / DAY;
        let earlier_days = match self {
            Self::Day => 0,
            // 1 January 1970 was a Thursday.
            Self::Week => (day + 3) % 7,
            Self::Month => earlier_days_of_month(day),
        };
        day.saturating_sub(earlier_days) * DAY
    }
}

/// Howard Hinnant's `civil_from_days`. Its years start on 1 March, so that a leap day comes last,
/// and its eras are 400 years long.
fn earlier_days_of_month(days_since_1970: u64) -> u64 {
    let of_era = (days_since_1970 + 719_468) % 146_097;
    let year = (of_era - of_era / 1460 + of_era / 36_524 - of_era / 146_096) / 365;
    let of_year = of_era - (365 * year + year / 4 - year / 100);
    let month = (5 * of_year + 2) / 153;
    of_year - (153 * month + 2) / 5
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn months_have_their_lengths_for_five_centuries() {
        let (window, mut start) = (Period::Month.window(), 0);
        for year in 1970..2470 {
            let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
            for days in [
                31,
                28 + u64::from(is_leap),
                31,
                30,
                31,
                30,
                31,
                31,
                30,
                31,
                30,
                31,
            ] {
                let end = start + days * DAY;
                assert_eq!([window.stamp(start), window.stamp(end - 1)], [start; 2]);
                assert_eq!(window.after(start, 0), end);
                start = end;
            }
        }
    }
}
