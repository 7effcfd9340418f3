//! `ratewall classic`: WAF Classic's GetChangeToken and UpdateRateBasedRule, on a file of Classic's objects.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use ratewall_convert::classic_file::ClassicFile;
use ratewall_convert::print::pretty;
use ratewall_files::{as_utf8, check_output, read_text};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Print the token that the file's next update must carry, as GetChangeToken does
    Token {
        /// JSON with the rule and the sets that it may use
        file: PathBuf,
    },
    /// Insert and delete a rate-based rule's predicates and set its limit, as UpdateRateBasedRule does
    Update {
        /// JSON with the rule and the sets that it may use
        file: PathBuf,
        /// {"RuleId", "ChangeToken", "Updates", "RateLimit"}; or file://PATH; or - for standard input
        #[arg(long, value_name = "JSON")]
        request: String,
    },
}

pub(crate) fn run(command: Command) -> Result<()> {
    let token = match command {
        Command::Token { file } => ClassicFile::open(&file)?.token(),
        Command::Update { file, request } => {
            let request = read_request(&request)?;
            let opened = ClassicFile::open(&file)?;
            // Updating this file is the command's purpose. It is saved as plain text, whatever it was read from.
            let is_text = |file| io::read_to_string(as_utf8(file)).is_ok();
            check_output(&file, [], "uncompressed JSON", is_text)?;
            opened.update(&request)?
        }
    };
    Ok(crate::output::print(&pretty(
        &json!({ "ChangeToken": token }),
    ))?)
}

fn read_request(argument: &str) -> Result<Value> {
    let path = argument.strip_prefix("file://").unwrap_or(argument);
    let is_path = path != argument || path == "-" || Path::new(path).is_file();
    let text = if is_path {
        read_text(Path::new(path))?
    } else {
        argument.to_owned()
    };
    serde_json::from_str(&text).context("WAFInvalidParameterException: the request is not JSON")
}
