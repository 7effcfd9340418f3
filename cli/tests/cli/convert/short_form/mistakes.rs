//! What could only be a slip is an error that names its line and its cause.

use super::*;

#[test]
#[rustfmt::skip]
fn nothing_is_taken_for_something_else() {
    for (member, cause) in [
        ("when:", "when: this is empty"),
        ("when: []", "when: this is empty"),
        ("when: {}", "give a method"),
        ("when: {method: POST, path: }", "when.path: this is empty"),
        ("unless: [~]", "give a method"),
        ("by:", "by: this is empty"),
        ("by: []", "by: this is empty"),
        ("by: cookie:id, ip", "as a list"),
        ("by: header:a, ip", "as a list"),
        ("by: [ip, everyone]", "or alone, everyone"),
        ("ban:", "ban: this is empty"),
        ("ban: {for: 1h, over: 10.0.0}", "a whole number"),
        ("ban: {for: 1h, factor: twice}", "a number from 1"),
        ("failures: []", "failures: this is empty"),
        ("failures: 401, 403", "a list such as"),
        ("failures: {header: x-result}", "values: this is missing"),
        ("Limit: 2/s", "twice"),
        ("limit: 2/s", "twice"),
        ("when: {path: '/login, /signup'}", "as a list"),
        ("when: {path: /login, /signup}", "as a list"),
        ("when: {path: '/login,/signup'}", "as a list"),
        ("when: {path: /login /signup}", "as a list"),
        ("when: {path: /login|/signup}", "as a list"),
        ("when: {path: /login\u{200B}}", "U+200B"),
        ("when: {path: /log\u{AD}in}", "U+00AD"),
        ("when: {header: {x-plan: “pro”}}", "typographic quotes"),
        ("when: {path: '/users/{id}'}", "write *"),
        ("when: {path: '/users/:id/edit'}", "write *"),
        ("when: {path: '/users/<int:id>'}", "write *"),
        ("when: {path: '/users/[id]'}", "write *"),
        ("when: {path: /api/.*}", "no regular expression"),
        ("when: {path: /login$}", "no regular expression"),
        ("when: {path: '/(a|b)'}", "no regular expression"),
        ("when: {path: POST /login}", "the method in `method`"),
        ("when: {path: 'https://example.com/login'}", "the host in `host`"),
        ("when: {path: '/login?a=1'}", "before its ?"),
        ("when: {path: /a/../b}", "the plain path"),
        ("when: {method: PSOT}", "did you mean POST"),
        ("when: {method: any}", "leave `method` out"),
        ("when: {host: .example.com}", "*.example.com"),
        ("when: {host: bücher.example}", "xn--"),
        ("when: {header: 'x-a, x-b'}", "the name of a header"),
    ] {
        // A repeated member is named by either of its lines.
        let line = if cause == "twice" { "line " } else { "line 5" };
        convert(&format!("limits:\n- {{name: a, limit: 1/s}}\n- name: b\n  limit: 1/s\n  {member}\n"))
            .fails_with(&["rules.yaml", line, cause]);
    }
}

#[test]
#[rustfmt::skip]
fn the_files_other_members_are_read_as_strictly() {
    for (yaml, line, cause) in [
        ("limits:\n- {name: a, limit: 1/s}\nlimits:\n- {name: b, limit: 1/s}", "line 3", "twice"),
        ("limits:\n\t- {name: a, limit: 1/s}", "line 2", "tab"),
        ("# soon\nlimits:", "line 2", "limits: this is empty"),
        ("limits: []\nbots:", "line 2", "bots: this is empty"),
        ("bots:\n  allow:\n  - git\n  - feed", "line 4", "did you mean \"feeds\""),
        ("bots:\n  allow: git, feeds", "line 2", "as a list"),
        ("bots:\n  level: targeted\n  challenge: never", "line 3", "during_attacks"),
        ("bots: common\nlimits:\n- {name: bots, limit: 1/s}", "line 3", "choose another"),
        ("bots: common\nsettings: {SearchStringEncoding: BASE64}", "line 2", "always plain"),
        ("limits: [\n  {name: a, limit: 1/s},\n  {name: b,\n   limit: often}]", "line 4", "a rate"),
    ] {
        convert(yaml).fails_with(&["rules.yaml", line, cause]);
    }
}

#[test]
fn too_many_values_are_refused_before_they_are_expanded() {
    let paths = "/a,".repeat(120_000);
    convert(&format!(
        "limits: [{{name: a, limit: 1/s, when: {{path: [{paths}]}}}}]"
    ))
    .fails_with(&["line 1: limits: these have more values than the limit of 120000"]);
}
