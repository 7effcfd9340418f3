//! HTML in which text cannot become markup by oversight.

use std::fmt::{self, Display};

/// Made only by [`html!`], which escapes every value that is not itself of this type.
#[derive(Default)]
pub(super) struct Html(pub(super) String);

impl Display for Html {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl<T: AsRef<str>> From<T> for Html {
    fn from(text: T) -> Self {
        let mut escaped = String::new();
        for character in text.as_ref().chars() {
            match character {
                '&' | '<' | '>' | '"' | '\'' => escaped += &format!("&#{};", character as u32),
                _ => escaped.push(character),
            }
        }
        Self(escaped)
    }
}

impl FromIterator<Html> for Html {
    fn from_iter<I: IntoIterator<Item = Html>>(pieces: I) -> Self {
        Self(pieces.into_iter().map(|piece| piece.0).collect())
    }
}

/// Like `format!`. `concat!` keeps the template from capturing a variable, which would go unescaped.
macro_rules! html {
    ($template:literal $(, $value:expr)* $(,)?) => {
        Html(format!(concat!($template) $(, Html::from($value))*))
    };
}
pub(super) use html;
