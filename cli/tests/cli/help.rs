//! `ratewall completions` and `ratewall manual`.

use crate::folder::Folder;

#[test]
fn completions_name_the_commands_and_their_options_for_each_shell() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = Folder::new().run(&["completions", shell]);
        assert_eq!(script.status, Some(0));
        assert!(script.stdout.contains("replay") && script.stdout.contains("upstream"));
    }
    assert_eq!(Folder::new().run(&["completions", "csh"]).status, Some(2));
}

#[test]
fn the_manual_is_one_page_with_a_section_for_each_command() {
    let page = Folder::new().run(&["manual"]).stdout;
    assert_eq!(page.matches("\n.TH ").count(), 1);
    for part in [
        ".SS \"ratewall render istio\"",
        ".SS \"ratewall replay\"",
        r"\-\-html",
        "RATEWALL_ADMIN_KEY",
        "EXIT STATUS",
    ] {
        assert!(page.contains(part), "{part} is not in:\n{page}");
    }
}
