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
        ("when: path:\u{A0}/login", "U+00A0"),
        ("when: /login", "a condition such as"),
        ("when: {useragent: a}", "did you mean \"user_agent\""),
        ("when: {ip: 10.0.0.*}", "a range such as"),
        ("when: {ip: '10.0.0.1, 10.0.0.2'}", "as a list"),
        ("when: {ip: office}", "define it under `lists`"),
        ("when: {query: 'a=1&b=2'}", "one argument"),
        ("when: {cookie: 'wp_*'}", "one whole name"),
        ("when: {country: UK}", "GB"),
        ("when: {country: ZZ}", "two-letter code"),
        ("when: {asn: Google}", "number"),
        ("by: basicuser", "did you mean \"basic_user\""),
        ("then: chalenge", "did you mean \"challenge\""),
        ("distinct: ip", "each client has one value"),
        ("distinct: [path, basic_user]", "one key"),
        ("failures: 6xx", "a class such as"),
        ("failures: {json: ok, values: false}", "JSON pointer"),
        ("failures: {json: /a~2, values: false}", "JSON pointer"),
        ("failures: {unless: 302, contains: a}", "stands alone"),
        ("failures: {header: location, values: '/login*'}", "compared whole"),
        ("calendar: true", "a day, a week or a month"),
        ("cost: tokens", "llm_tokens"),
        ("cost: {response_header: a, default: 99999999999999}", "Cost.Default"),
        ("plans: [{when: {path: /a}, concurrent: 2}]", "take `limit`"),
        ("ban: {for: 1h, max: 1m}", "shorter than the first ban"),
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
        ("block:", "line 1", "block: this is empty"),
        ("lists:\n  a:\n  - 10.0.0.0/8\n  - 10.0.0.256", "line 4", "a range such as"),
        ("lists:\n  a: spam.txt", "line 2", "{file: PATH}"),
        ("lists:\n  a: {url: 'ftp://a'}", "line 2", "https://"),
        ("lists: {office: []}\nallow:\n- ip: ofice", "line 3", "did you mean \"office\""),
        ("lists: {office: []}\nrules:\n- {Name: a, Action: {Block: {}}, Statement: {IPSetReferenceStatement: {ARN: ofice}}}", "line 3", "did you mean \"office\""),
        ("rules:\n- Name: a\n  Action: {Block: {}}\n  Statement:\n    RateBasedStatement:\n      Limt: 5", "line 6", "did you mean \"Limit\""),
        ("managed:\n- comon", "line 2", "did you mean \"common\""),
        ("managed:\n- php\n- AWSManagedRulesPHPRuleSet", "line 3", "twice"),
        ("managed:\n- bot_control", "line 2", "bots: common"),
        ("allow: {path: /a}\nlimits:\n- {name: allow, limit: 1/s}", "line 3", "`allow` makes a rule"),
        ("limits: [{name: a, limit: 1/s}]\nrules:\n- {Name: a, Statement: {}}", "line 3", "on line 1"),
        ("limits:\n- name: a\n  concurrent: 2\n  limit: 1/s", "line 4", "a limit of its own"),
        ("limits:\n- name: a\n  limit: 1/month\n  ban: {for: 1h}", "line 4", "a limit of its own"),
        ("limits:\n- {name: a, limit: 1/s, by: path,\n  ban: {for: 1h, everywhere: true}}", "line 3", "by ip alone"),
        ("limits: []\njwt: {issuer: a}", "line 2", "jwks: this is missing"),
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
