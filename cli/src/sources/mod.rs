//! The files and URLs that rules name: an IP set's `Source`, and the keys of `Settings.Jwt`.
//!
//! The filter reads no file and calls no host, so every command puts their contents into the rules first.

pub(crate) mod feed;
pub(crate) mod keys;
mod list;

use std::path::{Path, PathBuf};
use std::thread;

use anyhow::{Context, Result, bail, ensure};
use ratewall::terminal::printable;
use ratewall_convert::print::pretty;
use ratewall_convert::value::{has, number};
use serde_json::{Value, json};

use feed::Feed;

/// Something that the rules name, and that is not in them.
pub(crate) struct Wanted {
    /// What messages call it, such as `the list spam`.
    pub title: String,
    pub place: Place,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Place {
    File(File),
    Feed(Feed),
}

#[derive(Clone, PartialEq)]
pub(crate) struct File {
    pub path: PathBuf,
    holds_keys: bool,
}

/// What was read: a key set's text, an array of ranges, or the text of `PackedRanges`.
pub(crate) type Content = Value;

/// Decides when things are read, and what follows a failure.
pub(crate) trait Reader {
    /// One content for each of `wanted`, in that order.
    fn read(&mut self, wanted: &[Wanted], warnings: &mut Vec<String>) -> Result<Vec<Content>>;
}

/// The readers of the commands that load the rules once.
#[derive(Clone, Copy)]
pub(crate) enum Once {
    /// For output that will be deployed: every URL is fetched, and must answer.
    Fresh,
    /// For trying rules out, which must work offline: a saved copy will do, or else an empty list.
    Lenient,
}

impl Reader for Once {
    fn read(&mut self, wanted: &[Wanted], warnings: &mut Vec<String>) -> Result<Vec<Content>> {
        const AT_ONCE: usize = 8;
        let read = |Wanted { title, place }: &Wanted| {
            let read = match (place, *self) {
                (Place::File(file), _) => file.read_first(),
                (Place::Feed(feed), Once::Fresh) => feed.fetch(true).map(|it| (it, None)),
                (Place::Feed(feed), Once::Lenient) => Ok(feed.copy_or_fetch()),
            };
            let (content, warning) = read.context(title.clone())?;
            anyhow::Ok((content, warning.map(|it| format!("{title}: {it}"))))
        };
        let mut contents = Vec::new();
        for batch in wanted.chunks(AT_ONCE) {
            let results = thread::scope(|scope| {
                let threads = Vec::from_iter(batch.iter().map(|it| scope.spawn(|| read(it))));
                Vec::from_iter(threads.into_iter().map(|thread| thread.join()))
            });
            for result in results {
                let (content, warning) = result.ok().context("a thread crashed")??;
                contents.push(content);
                warnings.extend(warning);
            }
        }
        Ok(contents)
    }
}

impl File {
    /// `None` for a list file with nothing in it, which is what a failed `curl > FILE` leaves.
    pub(crate) fn read(&self) -> Result<Option<Content>> {
        let path = self.path.display();
        // Opening a named pipe would wait for ever.
        ensure!(
            self.path.is_file() || !self.path.exists(),
            "{path} is not a regular file"
        );
        let content = if self.holds_keys {
            keys::key_set(&ratewall_files::read_text(&self.path)?).map(|it| Some(it.into()))
        } else {
            list::of_file(&crate::pack::read(&self.path)?)
        };
        content.context(path.to_string())
    }

    /// For when there is no earlier content to keep. Also returns any warning.
    pub(crate) fn read_first(&self) -> Result<(Content, Option<String>)> {
        Ok(match self.read()? {
            Some(content) => (content, None),
            None => (json!([]), Some(format!("{} is empty", self.path.display()))),
        })
    }
}

/// False only if [`resolve`] has nothing to do. It spares most rules a second parsing.
pub(crate) fn may_be_named_in(text: &str) -> bool {
    text.contains("\"Source\"") || text.contains("\"Jwks\"")
}

/// Takes native JSON that loads outside a proxy, and was read from `rules`. Returns it with the
/// contents of all that it names, or `None` if it names nothing.
pub(crate) fn resolve(
    text: &str,
    rules: &[PathBuf],
    reader: &mut dyn Reader,
    warnings: &mut Vec<String>,
) -> Result<Option<String>> {
    let mut document = Value::Null;
    if may_be_named_in(text) {
        document = serde_json::from_str(text)?;
    }
    let (pointers, wanted): (Vec<_>, Vec<_>) = find(&document, rules)?.into_iter().unzip();
    for Wanted { place, .. } in &wanted {
        if let Place::File(file) = place {
            warnings.retain_mut(|warning| still_holds(warning, &file.path));
        }
    }
    let contents = reader.read(&wanted, warnings)?;
    for (pointer, content) in pointers.iter().zip(contents) {
        match document.pointer_mut(pointer) {
            Some(Value::Object(set)) => list::put(set, content),
            Some(keys) => *keys = content,
            None => {}
        }
    }
    Ok((!wanted.is_empty()).then(|| pretty(&document)))
}

/// A folder of rules gets warnings for the files in it that hold none. This takes `used` out of such a warning.
fn still_holds(warning: &mut String, used: &Path) -> bool {
    const UNREAD: &str = ": not read: ";
    if let Some((file, _)) = warning.split_once(" holds no rules") {
        return Path::new(file) != used;
    }
    let Some((folder, names)) = warning.split_once(UNREAD) else {
        return true;
    };
    let is_unused = |name: &&str| !used.starts_with(Path::new(folder).join(name));
    let names = Vec::from_iter(names.split(", ").filter(is_unused)).join(", ");
    *warning = format!("{folder}{UNREAD}{names}");
    !names.is_empty()
}

/// Each thing that is named, with the JSON pointer of its IP set or of `Jwks`.
fn find(document: &Value, rules: &[PathBuf]) -> Result<Vec<(String, Wanted)>> {
    let mut found = Vec::new();
    for parent in ["", "/WebACL"] {
        let sets = document.pointer(&format!("{parent}/IPSets"));
        let sets = sets.and_then(Value::as_array).into_iter().flatten();
        for (index, set) in sets.enumerate().filter(|(_, set)| has(set, "Source")) {
            let name = set["Name"].as_str().or(set["ARN"].as_str());
            let title = format!("the list {}", printable(name.unwrap_or_default()));
            let place = place_of(set, rules).context(title.clone())?;
            found.push((format!("{parent}/IPSets/{index}"), Wanted { title, place }));
        }
        let pointer = format!("{parent}/Settings/Jwt/Jwks");
        if let Some(given) = document.pointer(&pointer).and_then(Value::as_str) {
            let title = keys::TITLE.to_owned();
            if keys::Keys::of(given)?.is_none() {
                let (path, holds_keys) = (beside(rules, given), true);
                let place = Place::File(File { path, holds_keys });
                found.push((pointer, Wanted { title, place }));
            }
        }
    }
    Ok(found)
}

fn place_of(set: &Value, rules: &[PathBuf]) -> Result<Place> {
    ensure!(
        !has(set, "PackedRanges"),
        "give Source or PackedRanges, not both"
    );
    let source = &set["Source"];
    let refresh = number(&source["RefreshSec"]);
    Ok(match (source["File"].as_str(), source["Url"].as_str()) {
        (Some(_), None) if refresh.is_some() => {
            bail!("RefreshSec is only for a Url; a file is read whenever it changes")
        }
        (Some(name), None) => Place::File(File {
            path: beside(rules, name),
            holds_keys: false,
        }),
        (None, Some(url)) => Place::Feed(Feed::new(url, refresh)?),
        _ => bail!("Source needs one of File and Url"),
    })
}

/// A relative name starts at the folder of the rules. If they are in several, at the first that has the file.
fn beside(rules: &[PathBuf], name: &str) -> PathBuf {
    let candidates = rules.iter().map(|path| {
        let folder = Some(&**path).filter(|path| path.is_dir()).or(path.parent());
        // With no folder in front, the name `-` would be standard input.
        let folder = folder.filter(|folder| *folder != "" || name != "-");
        folder.unwrap_or(Path::new(".")).join(name)
    });
    let existing = candidates.clone().filter(|path| path.exists());
    existing.chain(candidates).next().unwrap_or_default()
}
