//! Address data for a command that runs the rules itself, and so needs no packed module.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use ratewall::address::Tables;
use ratewall::config::Environment;

use super::mmdb::{self, Kind};
use super::{Module, files};

#[derive(clap::Args)]
pub(crate) struct Data {
    /// A country or city database, as for `pack`
    #[arg(long, value_name = "MMDB")]
    geo: Option<PathBuf>,
    /// An ASN database, as for `pack`
    #[arg(long, value_name = "MMDB")]
    asn: Option<PathBuf>,
}

impl Data {
    /// Where rules find this data and that module's.
    pub(crate) fn environment(&self, module: Option<&Path>) -> Result<Environment> {
        let tables = self.tables(module)?;
        Ok(Environment {
            tables,
            ..Environment::default()
        })
    }

    /// What `pack` would make of this data and that module. `None` if there is neither.
    pub(crate) fn tables(&self, module: Option<&Path>) -> Result<Option<Tables>> {
        let mut tables = None;
        if let Some(path) = module {
            let bytes = files::read(path)?;
            let module = Module::parse(&bytes).with_context(|| path.display().to_string())?;
            tables = Some(module.tables().to_vec());
        }
        for (kind, path) in [(Kind::Geo, &self.geo), (Kind::Asn, &self.asn)] {
            let Some(path) = path else { continue };
            let (section, _) = mmdb::read(&files::read(path)?, kind)
                .with_context(|| path.display().to_string())?;
            let written = section.write_into(&tables.unwrap_or_default());
            tables = Some(written.map_err(|error| anyhow!("{error}"))?);
        }
        let parse =
            |bytes: Vec<u8>| Tables::parse(bytes.leak()).map_err(|error| anyhow!("{error}"));
        tables.map(parse).transpose()
    }
}
