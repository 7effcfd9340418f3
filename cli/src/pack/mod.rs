//! `ratewall pack`: a copy of the module with address data inside, or fitted to one web ACL.

mod data;
mod files;
pub(crate) mod image;
pub(crate) mod lists;
mod mmdb;
pub(crate) mod module;
pub(crate) mod report;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use ratewall::address::Tables;
use ratewall::config::Environment;
use ratewall_files::check_output;
use ratewall_fit::Deployment;

use crate::{configuration, render};
pub(crate) use data::Data;
pub(crate) use files::read;
use mmdb::Kind;
use module::Module;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("data").required(true).multiple(true))]
pub(crate) struct Args {
    /// Where to write the packed module
    #[arg(short, long, value_name = "OUT.wasm")]
    output: PathBuf,
    /// A country or city database, plain or as .gz or .tar.gz
    #[arg(long, value_name = "MMDB", group = "data")]
    geo: Option<PathBuf>,
    /// An ASN database, plain or as .gz or .tar.gz
    #[arg(long, value_name = "MMDB", group = "data")]
    asn: Option<PathBuf>,
    /// Also write the module as an OCI image archive, for Istio; this needs no address data
    #[arg(long, value_name = "OUT.tar", group = "data")]
    oci: Option<PathBuf>,
    /// Leave out what these rules do not need, so that Envoy starts sooner and spends less on each
    /// request. The module then refuses rules that need more
    #[arg(long, value_name = "RULES", group = "data")]
    fit: Option<PathBuf>,
    #[command(flatten)]
    lists: lists::Args,
    /// The module to start from, whose data is kept unless replaced [default: the one in this program]
    #[arg(long, value_name = "MODULE", group = "data")]
    wasm: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    check_outputs(&args)?;
    let source = render::module::Module::read(args.wasm.as_deref())?;
    let bytes = source.bytes();
    let origin = args
        .wasm
        .as_deref()
        .unwrap_or(Path::new("the built-in module"));
    let module = Module::parse(bytes).with_context(|| origin.display().to_string())?;
    let mut tables = module.tables().to_vec();
    let mut remarks = Vec::new();
    if source.is_renewed {
        remarks.push(format!(
            "{}: it is from an earlier release, so only its address data is kept",
            origin.display()
        ));
    }
    for (kind, path) in [(Kind::Geo, &args.geo), (Kind::Asn, &args.asn)] {
        let Some(path) = path else { continue };
        let (section, summary) =
            mmdb::read(&files::read(path)?, kind).with_context(|| path.display().to_string())?;
        tables = section
            .write_into(&tables)
            .map_err(|error| anyhow!("{}: {error}", origin.display()))?;
        remarks.push(format!("{}: {summary}", path.display()));
    }
    let tables = lists::add(&args.lists, tables, &mut remarks)?;
    let tables: &[u8] = tables.leak();
    let parsed = Tables::parse(tables).map_err(|error| anyhow!("{}: {error}", origin.display()))?;
    remarks.extend(report::warnings(&parsed));
    let mut packed = if tables.is_empty() {
        bytes.to_vec()
    } else {
        module.with_tables(tables)?
    };
    if let Some(rules) = &args.fit {
        packed = fitted(&packed, rules, parsed)?.with_context(|| {
            format!(
                "{} cannot be fitted: it is fitted already, or is too old; start from the whole module",
                origin.display()
            )
        })?;
        remarks.push(format!(
            "{}: the module is fitted to these rules, and refuses any that need more",
            rules.display()
        ));
    }
    ratewall_files::write_atomically(&args.output, &packed)
        .with_context(|| format!("cannot write {}", args.output.display()))?;
    if let Some(path) = &args.oci {
        ratewall_files::write_atomically(path, &image::archive(&packed)?)
            .with_context(|| format!("cannot write {}", path.display()))?;
        remarks.push(format!(
            "{}: an OCI image archive of the module",
            path.display()
        ));
    }
    eprintln!("{}", remarks.join("\n"));
    println!(
        "Wrote {}: {} kB, of which {} kB are address data.",
        args.output.display(),
        packed.len().div_ceil(1000),
        tables.len().div_ceil(1000)
    );
    Ok(())
}

fn check_outputs(args: &Args) -> Result<()> {
    let inputs = [&args.geo, &args.asn, &args.fit, &args.wasm].map(Option::as_deref);
    let inputs = inputs.into_iter().flatten();
    let module = &args.output;
    check_output(
        module,
        inputs.clone(),
        "a ratewall module",
        files::is_module,
    )?;
    let Some(image) = &args.oci else {
        return Ok(());
    };
    check_output(
        image,
        inputs,
        "an image archive of ratewall",
        files::is_image,
    )?;
    // Neither file need exist yet, but their folders do.
    let place = |path: &Path| {
        let path = std::path::absolute(path).ok()?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    ensure!(
        place(module) != place(image),
        "cannot write {}: -o and --oci name the same file",
        image.display()
    );
    Ok(())
}

fn fitted(module: &[u8], rules: &Path, tables: Tables) -> Result<Option<Vec<u8>>> {
    let args = configuration::Args {
        file: rules.into(),
        wasm: None,
        conversion: Default::default(),
    };
    let environment = Environment {
        tables: Some(tables),
        variable: None,
    };
    let (acl, _) = configuration::load_into(&args, environment)?;
    ratewall_fit::fit(module, ratewall_fit::features(&acl, Deployment::Unknown))
}

/// The address data in a module, which is kept until the program ends.
pub(crate) fn tables_of(module: &Path) -> Result<Tables> {
    let bytes = files::read(module)?;
    let place = || module.display().to_string();
    let tables = Module::parse(&bytes).with_context(place)?.tables().to_vec();
    Tables::parse(tables.leak()).map_err(|error| anyhow!("{}: {error}", place()))
}

/// The module that was built along with this program.
pub(crate) fn carried_module() -> Result<&'static [u8]> {
    static MODULE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/ratewall.wasm"));
    ensure!(
        !MODULE.is_empty(),
        "this program was built without the module; pass --wasm MODULE, or build it with `make build`"
    );
    Ok(MODULE)
}
