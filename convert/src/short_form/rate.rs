//! A limit's `limit`, `calendar` and `concurrent`: how many requests pass, and in what time.

use anyhow::Result;
use serde_json::{Value, json};

use super::node::{Node, seconds};

const DAY: u64 = 86_400;
const WEEK: u64 = 604_800;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Window {
    Seconds(u64),
    /// With its `Period`.
    Calendar(&'static str),
    Concurrent,
}

#[derive(Clone, Copy)]
pub(super) struct Rate {
    pub count: u64,
    pub window: Window,
}

impl Rate {
    pub(super) fn of(limit: &Node) -> Result<Rate> {
        if let Some(concurrent) = limit.optional("concurrent") {
            let others = ["limit", "calendar", "failures", "cost", "distinct", "ban"];
            if let Some(other) = others.iter().find_map(|name| limit.optional(name)) {
                return other.fail("`concurrent` counts only the requests under way; put this in a limit of its own");
            }
            return Ok(Rate {
                count: concurrent.number()?,
                window: Window::Concurrent,
            });
        }
        let rate = Rate::read(&limit.member("limit"))?;
        let Some(calendar) = limit.optional("calendar") else {
            return Ok(rate);
        };
        match (calendar.flag()?, rate.window.on_calendar()) {
            (true, Some(window)) => Ok(Rate { window, ..rate }),
            (true, None) => {
                calendar.fail("a calendar period is a day, a week or a month, as in 1000/day")
            }
            (false, Some(Window::Calendar("MONTH"))) => {
                calendar.fail("a month is always a calendar month; remove this")
            }
            (false, _) => Ok(rate),
        }
    }

    /// Reads `5/minute`.
    fn read(node: &Node) -> Result<Rate> {
        let text = node.keyword()?;
        let (count, time) = text.split_once('/').unwrap_or((&text, ""));
        let window = match &*time.replace(' ', "") {
            "month" | "1month" => Some(Window::Calendar("MONTH")),
            _ => seconds(time.trim()).map(Window::Seconds),
        };
        match (count.trim().parse(), window) {
            (Ok(_), Some(Window::Seconds(length))) if length > WEEK => {
                node.expected("a window of at most a week, or a calendar month as in 1000/month")
            }
            (Ok(count), Some(window)) => Ok(Rate { count, window }),
            _ => node.expected("a rate such as 5/minute, 100/10s, 1000/day or 100000/month"),
        }
    }

    /// The number that a plan of this limit gives.
    pub(super) fn of_plan(self, plan: &Node) -> Result<u64> {
        let limit = plan.member("limit");
        match (plan.optional("concurrent"), self.window) {
            (Some(_), Window::Concurrent) if plan.optional("limit").is_some() => {
                limit.fail("the plan has `concurrent` too; keep one")
            }
            (Some(count), Window::Concurrent) => count.number(),
            (Some(count), _) => count.fail("this limit is a rate, so its plans take `limit`"),
            (None, Window::Concurrent) if plan.optional("limit").is_none() => {
                plan.member("concurrent").number()
            }
            (None, Window::Concurrent) => limit.number(),
            (None, own) => limit.number().or_else(|_| match Rate::read(&limit)? {
                Rate { count, window } if window == own || window.on_calendar() == Some(own) => {
                    Ok(count)
                }
                _ => limit.expected("a number, or a rate with the same window as the limit's own"),
            }),
        }
    }

    /// The start of a rate statement.
    pub(super) fn statement(self) -> Value {
        let mut statement = match self.window {
            Window::Seconds(length) => json!({ "EvaluationWindowSec": length }),
            Window::Calendar(period) => json!({ "WindowType": "CALENDAR", "Period": period }),
            Window::Concurrent => json!({ "WindowType": "CONCURRENT" }),
        };
        statement["Limit"] = self.count.into();
        statement["KeepCounts"] = true.into();
        statement
    }
}

impl Window {
    /// The calendar period of this length, if there is one.
    fn on_calendar(self) -> Option<Window> {
        match self {
            Window::Seconds(DAY) => Some(Window::Calendar("DAY")),
            Window::Seconds(WEEK) => Some(Window::Calendar("WEEK")),
            Window::Calendar(_) => Some(self),
            _ => None,
        }
    }
}
