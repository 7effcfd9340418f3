//! The command-line flags that steer a conversion.

/// The flags of every command that reads rules.
#[derive(clap::Args, Clone, Default, PartialEq)]
#[group(id = "conversion")]
#[command(next_help_heading = "Conversion")]
pub struct Options {
    /// The value of a CloudFormation parameter or a Terraform variable; may be repeated
    #[arg(long = "parameter", value_name = "K=V", value_parser = key_and_value)]
    pub(crate) parameters: Vec<(String, String)>,
    /// A file of Terraform variables; may be repeated
    #[arg(long = "var-file", value_name = "FILE")]
    pub var_files: Vec<std::path::PathBuf>,
    /// Which of several web ACLs to take: its name, logical id or Terraform address
    #[arg(long, value_name = "NAME")]
    pub(crate) web_acl: Option<String>,
    /// Leave out valid rules that ratewall cannot run, with a warning for each. Mistakes are still errors
    #[arg(long)]
    pub(crate) skip_unsupported: bool,
    /// How many of a Curiefense limit's include tags a request needs [default: all]
    #[arg(long, value_enum)]
    pub(crate) include: Option<Include>,
}

/// How the `include` tags of a Curiefense limit combine.
#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
pub(crate) enum Include {
    /// As Curiefense's manual says
    All,
    /// As its code does
    Any,
}

/// Parses the `NAME=VALUE` of a flag.
pub fn key_and_value(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok((key.to_owned(), value.to_owned()))
}
