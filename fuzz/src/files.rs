//! The files that users hand over.

use ratewall::address::{Place, Tables};
use ratewall::config::{self, Environment};
use ratewall::table_writer::{ListWriter, SectionWriter};

use ratewall_convert::{self as convert, Options, Source};
use ratewall_replay::format as log_format;

use crate::proxy::{self, NOW, Worker};
use crate::{Target, texts};

pub const CONFIGURATION: Target = Target {
    name: "configuration",
    run: configuration,
    seeds: || {
        let mut seeds = texts(&[
            include_str!("../../examples/api-keys.json"),
            include_str!("../../examples/login.json"),
            include_str!("../../examples/scrapers.json"),
            include_str!("../../examples/shared-accounts.json"),
            r#"{"Name":"a","Priority":0,"Action":{"Block":{}},"Statement":{"RegexMatchStatement":{"FieldToMatch":{"UriPath":{}},"RegexString":"(?i)^a[^b]{2,3}\\d+|\\Qc\\E$"}}}"#,
        ]);
        seeds.push(crate::shared_data::everything().to_string().into());
        seeds
    },
};

fn configuration(input: &[u8]) {
    match config::load(input, Environment::default()) {
        Ok(loaded) => {
            ratewall::inspect::describe(&loaded.acl);
            ratewall::inspect::evasions(&loaded.acl);
            let request = b":method POST\n:path /login?a=b\ncookie session=a\n\nusername=ann";
            proxy::reset(NOW);
            // A proxy also refuses rules that need address data which it lacks.
            if let Ok(worker) = Worker::try_start(input) {
                worker.send(request);
                worker.tick();
            }
        }
        Err(problem) => assert!(!problem.to_string().is_empty()),
    }
}

pub const DIALECTS: Target = Target {
    name: "dialects",
    run: dialects,
    seeds: || {
        texts(&[
            "Parameters: {N: {Type: Number, Default: 10}}\n\
             Mappings: {M: {a: {b: c}}}\n\
             Conditions: {C: !Equals [!Ref N, 10]}\n\
             Resources:\n  \
               S: {Type: 'AWS::WAFv2::IPSet', Properties: {Addresses: !Split [',', 10.0.0.0/8]}}\n  \
               A:\n    Type: AWS::WAFv2::WebACL\n    Properties:\n      Name: !Sub 'a${N}'\n      Rules:\n      \
               - {Name: !FindInMap [M, a, b], Priority: 0, Action: {Block: {}}, Statement: {RateBasedStatement: \
               {Limit: !If [C, !Ref N, 5], AggregateKeyType: IP, ScopeDownStatement: {IPSetReferenceStatement: {Arn: !GetAtt S.Arn}}}}}",
            "service: s\nprovider: {name: aws, stage: \"${opt:stage, 'a'}\"}\nparams: {default: {n: 5}}\n\
             custom: &c {a: [1.10, '${param:n}'], on: '${strToBool(${env:X, true})}'}\nother: {<<: *c}\n\
             resources:\n- Resources:\n    \
               N: {Type: 'AWS::CloudFormation::Stack', Properties: {TemplateURL: vpc.yaml}}\n    \
               A: {Type: 'AWS::WAFv2::WebACL', Properties: {Name: '${self:service}-${sls:stage}', Rules: [{Name: a, Priority: 0, \
               Action: {Block: {}}, Statement: {RateBasedStatement: {Limit: '${self:custom.${sls:stage}.1}', AggregateKeyType: IP}}}]}}",
            r#"{"format_version":"1.2","planned_values":{"root_module":{"resources":[{"address":"a","type":"aws_wafv2_web_acl","values":{"rule":[{"name":"a","priority":0,"action":[{"block":[{}]}],"statement":[{"rate_based_statement":[{"limit":5}]}]}]}}]}},"resource_changes":[{"address":"a","change":{"after_unknown":{"rule":[{"statement":[{"rate_based_statement":[{"evaluation_window_sec":true}]}]}]}}}]}"#,
            r#"[{"id":"a","name":"a","timeframe":60,"include":["geo:france"],"exclude":[],"key":[{"attrs":"ip"},{"args":"u"}],"pairwith":{"self":"self"},"thresholds":[{"limit":4,"action":{"type":"ban","params":{"duration":60,"action":{"type":"default"}}}}]}]"#,
            r#"{"Rule":{"RuleId":"a","Name":"a","RateKey":"IP","RateLimit":100,"MatchPredicates":[{"Negated":true,"Type":"IPMatch","DataId":"s"}]}}
               {"IPSet":{"IPSetId":"s","IPSetDescriptors":[{"Type":"IPV4","Value":"192.0.2.44/32"}]}}"#,
        ])
    },
};

pub const SHORT_FORM: Target = Target {
    name: "short-form",
    run: dialects,
    seeds: || {
        texts(&[
            include_str!("../../examples/api-plans.yaml"),
            include_str!("../../examples/login-failures.yaml"),
        ])
    },
};

pub const TERRAFORM: Target = Target {
    name: "terraform",
    // A folder that does not exist, so that no file beside this one is read.
    run: |input| converts_to_what_loads("absent/main.tf", input),
    seeds: || {
        let with_content = |expression: &str| {
            let body = format!(
                "key = \"a\"\ncontent_type = \"TEXT_PLAIN\"\ncontent = jsonencode({expression})"
            );
            format!(
                "resource \"aws_wafv2_web_acl\" \"a\" {{\ncustom_response_body {{\n{body}\n}}\n}}\n"
            )
            .into_bytes()
        };
        let table = include_str!("../../convert/src/terraform/expressions.tsv").lines();
        let mut seeds: Vec<_> = table
            .filter_map(|line| Some(with_content(line.split_once('\t')?.0)))
            .collect();
        seeds.extend(texts(&[r#"variable "v" {
              type    = map(object({ n = optional(number, 5) }))
              default = { a = {} }
            }
            locals { l = [for k, v in var.v : format("%s-%d", upper(k), v.n * 2) if can(regex("^a", k))] }
            resource "aws_wafv2_web_acl" "a" {
              count = length(local.l[*]) > 0 ? 1 : 0
              name  = <<-E
                %{ for x in local.l ~}${x}%{ endfor }
              E
              dynamic "rule" {
                for_each = toset(local.l)
                content {
                  name     = rule.key
                  priority = try(var.v.b, -(-1))
                  action {
                    block {}
                  }
                  statement {
                    rate_based_statement { limit = max([1, 2]...) }
                  }
                }
              }
            }"#]));
        seeds
    },
};

fn dialects(input: &[u8]) {
    converts_to_what_loads("rules", input);
}

fn converts_to_what_loads(name: &str, input: &[u8]) {
    let source = Source {
        is_from_folder: true,
        ..Source::new(name, String::from_utf8_lossy(input))
    };
    if let Ok(converted) = convert::convert(&[source], &Options::default()) {
        let loaded = config::load(converted.text.as_bytes(), Environment::default());
        assert!(loaded.is_ok(), "{}", converted.text);
    }
}

pub const LOGS: Target = Target {
    name: "logs",
    run: |line| drop(log_format::parse(line)),
    seeds: || {
        texts(&[
            r#"192.0.2.1 - a [01/Mar/2024:00:59:58 +0100] "GET /a\"b?c=\x41 HTTP/1.1" 200 5 "-" "c" "10.0.0.1""#,
            r#"2024-01-01T00:00:00Z stdout F [2024-02-29T23:59:58.000Z] "GET / HTTP/2" 503 UF a - "-" 0 91 4 - "-" "curl/8" "-" "shop" "-" a - 10.1.0.2:80 [2001:db8::1]:4711 - b"#,
            r#"h2 2024-03-01T00:00:09.5Z app/a 192.0.2.1:443 10.0.0.1:80 0.0 0.0 0.0 200 200 5 257 "GET https://a:443/?b HTTP/2.0" "\x22" E T arn "R" "-" "-" 1 2024-02-29T23:59:58Z"#,
            r#"{"start_time":"2024-02-29T23:59:58+01:00","method":"GET","path":"/\u0061","a":{"b":[1]},"downstream_remote_address":"192.0.2.1:9"}"#,
            r#"{"timestamp":1709251198000,"httpRequest":{"clientIp":"192.0.2.1","headers":[{"name":"Host","value":"a"}],"uri":"/a","args":"b","httpVersion":"HTTP/1.1","httpMethod":"PUT"}}"#,
        ])
    },
};

pub const TABLES: Target = Target {
    name: "tables",
    run: tables,
    seeds: || {
        let networks = ["192.0.2.0/24", "2001:db8::/32"].map(|text| text.parse().unwrap());
        let (mut places, mut systems) = (SectionWriter::places(1), SectionWriter::networks(1));
        for network in networks {
            let (country, region) = ("US", Some("OR"));
            places.add_place(network, Place { country, region });
            systems.add_network(network, 64496, Some("Example"));
        }
        let list = ListWriter {
            built_at: 1,
            networks: networks.into(),
            systems: [64496].into(),
        };
        let tables = systems.write_into(&places.write_into(&[]).unwrap());
        vec![list.write_into("cloud/a", &tables.unwrap()).unwrap()]
    },
};

fn tables(input: &[u8]) {
    // SAFETY: tables only borrow their bytes, and these do not outlive the function.
    let bytes = unsafe { std::mem::transmute::<&[u8], &'static [u8]>(input) };
    let Ok(tables) = Tables::parse(bytes) else {
        return;
    };
    for address in ["0.0.0.0", "192.0.2.1", "2001:db8::1", "ffff::"] {
        let address = address.parse().unwrap();
        let holding = tables.lists().filter(|list| list.contains(address)).count();
        std::hint::black_box((tables.place(address), tables.network(address), holding));
    }
}
