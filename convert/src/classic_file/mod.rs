//! WAF Classic's GetChangeToken and UpdateRateBasedRule, applied to a JSON file of Classic's objects.

mod update;

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::parse::{Parsed, is_json, parse};
use crate::print::pretty;
use crate::value::{has, only_member};
use ratewall_files::read_text;
use ratewall_files::write_atomically;

/// A file of Classic's objects. Its folder is locked until this is dropped.
pub struct ClassicFile {
    path: PathBuf,
    /// The lock makes sure that only one of two updates with the same token succeeds. It is on the folder, because an
    /// update replaces the file.
    _folder: File,
    documents: Vec<Value>,
}

impl ClassicFile {
    /// Waits for the lock, and reads the file.
    pub fn open(given: &Path) -> Result<ClassicFile> {
        let name = given.display();
        // An update must replace a symbolic link's target, not the link.
        let path = fs::canonicalize(given).with_context(|| format!("cannot read {name}"))?;
        let folder = File::open(path.parent().unwrap_or(&path))
            .and_then(|folder| folder.lock().map(|()| folder));
        let folder = folder.with_context(|| format!("cannot lock the folder of {name}"))?;
        let text = read_text(&path)?;
        let documents = parse(&text).and_then(|documents| {
            let value = |parsed: Parsed| Ok(parsed.without_repeats()?.to_value());
            documents.into_iter().map(value).collect()
        });
        let documents: Vec<_> = documents.with_context(|| name.to_string())?;
        ensure!(
            is_json(&text) && !documents.iter().any(|document| has(document, "Resources")),
            "{name} must be JSON as `aws waf get-rate-based-rule` and the other get- commands print it. \
             YAML and templates are not rewritten: edit them yourself"
        );
        Ok(ClassicFile {
            path,
            _folder: folder,
            documents,
        })
    }

    /// The change token that the next update must carry.
    /// It is a digest of the content in the form of a UUID, so that any edit makes earlier tokens stale.
    pub fn token(&self) -> String {
        let digest = Sha256::digest(json!(self.documents).to_string());
        let hex = |bytes: &[u8]| {
            bytes
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect::<String>()
        };
        [0..4, 4..6, 6..8, 8..10, 10..16]
            .map(|range| hex(&digest[range]))
            .join("-")
    }

    /// Applies an UpdateRateBasedRule request, saves the file, and returns the token that was spent.
    /// After an error the file is unchanged.
    pub fn update(mut self, request: &Value) -> Result<String> {
        let token = self.token();
        update::apply(request, &token, &mut self.documents)?;
        self.save(&token)?;
        Ok(token)
    }

    /// Writes the spent token into the file too. Otherwise undoing an update would make an old token valid again.
    fn save(mut self, spent_token: &str) -> Result<()> {
        let reply = json!({ "ChangeToken": spent_token });
        let record = |list: &mut Vec<Value>| {
            list.retain(|item| !matches!(only_member(item), Some(("ChangeToken", _))));
            list.push(reply.clone());
        };
        match &mut self.documents[..] {
            [Value::Array(list)] => record(list),
            [object] if !has(object, "RuleId") && !has(object, "status_code") => {
                object["ChangeToken"] = spent_token.into()
            }
            _ => record(&mut self.documents),
        }
        let text: String = self.documents.iter().map(pretty).collect();
        write_atomically(&self.path, text.as_bytes())
            .with_context(|| format!("cannot write {}", self.path.display()))
    }
}
