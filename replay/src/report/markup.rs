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

/// Each column has a title and a class. A phone shows no heading, so each cell has its title too.
pub(super) fn table(columns: &[(&str, &str)], rows: impl Iterator<Item = Vec<Html>>) -> Html {
    let cell = |(content, (title, class)): (Html, &(&str, &str))| {
        // A wide screen cuts a user agent short, and shows all of it under the pointer.
        let whole = (*class == "agent").then(|| html!(r#" title="{}""#, Html(content.0.clone())));
        let whole = Html::from_iter(whole);
        html!(
            r#"<td class="{}" data-title="{}"{}>{}</td>"#,
            class,
            title,
            whole,
            content
        )
    };
    let row = |cells: Vec<Html>| {
        let cells: Html = cells.into_iter().zip(columns).map(cell).collect();
        html!("<tr>{}</tr>\n", cells)
    };
    let rows: Html = rows.map(row).collect();
    if rows.0.is_empty() {
        return rows;
    }
    let titles = columns.iter();
    let titles = titles.map(|(title, class)| html!(r#"<th class="{}">{}</th>"#, class, title));
    html!(
        r#"<div class="table"><table><thead><tr>{}</tr></thead>{}</table></div>"#,
        Html::from_iter(titles),
        rows
    )
}
