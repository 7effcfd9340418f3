//! `ratewall completions` and `ratewall manual`, both generated from the definition of the arguments.

use anyhow::Result;
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

use crate::output;

/// Prints the script that makes `shell` complete the program's commands and options.
pub(crate) fn completions(mut program: Command, shell: Shell) -> Result<()> {
    let (name, mut script) = (program.get_name().to_owned(), Vec::new());
    clap_complete::generate(shell, &mut program, name, &mut script);
    Ok(output::print(&String::from_utf8(script)?)?)
}

/// Prints one manual page, in roff, with a section for each command.
pub(crate) fn manual(program: Command) -> Result<()> {
    let mut program = program.disable_help_subcommand(true);
    program.build();
    let (man, mut page) = (Man::new(program.clone()), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_options_section(&mut page)?;
    let mut page = String::from_utf8(page)? + ".SH COMMANDS\n";
    for command in program.get_subcommands() {
        add_command(&mut page, command)?;
    }
    let mut exit_status = Roff::new();
    exit_status.control("SH", ["EXIT STATUS"]);
    for (status, meaning) in [("0", "Done."), ("1", "Bad input."), ("2", "Bad usage.")] {
        exit_status.control("TP", []).text([bold(status)]);
        exit_status.text([roman(meaning)]);
    }
    Ok(output::print(&(page + &exit_status.render()))?)
}

/// `clap_mangen` writes a page for each command. This turns such a page into one subsection.
fn add_command(page: &mut String, command: &Command) -> Result<()> {
    if command.has_subcommands() {
        let mut subcommands = command.get_subcommands();
        return subcommands.try_for_each(|subcommand| add_command(page, subcommand));
    }
    let mut heading = Roff::new();
    heading.control("SS", [command.get_bin_name().unwrap_or_default()]);
    *page += &heading.render();
    let (man, mut sections) = (Man::new(command.clone()), Vec::new());
    man.render_synopsis_section(&mut sections)?;
    man.render_description_section(&mut sections)?;
    man.render_options_section(&mut sections)?;
    if command.get_after_help().is_some() {
        man.render_extra_section(&mut sections)?;
    }
    for line in String::from_utf8(sections)?.lines() {
        *page += if line.starts_with(".SH") { ".PP" } else { line };
        page.push('\n');
    }
    Ok(())
}
