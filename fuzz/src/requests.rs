//! What a client sends, through every rule that reads it.

use std::sync::LazyLock;

use ratewall::request::Headers;
use serde_json::{Value, json};

use crate::proxy::{SECRET, Worker};
use crate::{Target, acl, texts};

/// Starts a worker with a web ACL once, and runs a function on it and each input.
macro_rules! with_acl {
    ($acl:expr, $run:expr) => {
        |input| {
            // Never dropped, since that would use the host while the thread is being torn down.
            thread_local!(static WORKER: &'static Worker = Box::leak(Box::new(Worker::start(&$acl.to_string()))));
            WORKER.with(|worker| {
                worker.reset();
                $run(worker, input);
            });
        }
    };
}

/// Every rule only counts, so that all are reached.
fn counting(statements: impl IntoIterator<Item = Value>, settings: Value) -> Value {
    let action = acl::count_inserting("seen", "${awswaf:ip:} ${awswaf:ja4:} ${awswaf:clientip:}");
    let rule = |(number, statement)| acl::rule(&format!("r{number}"), statement, action.clone());
    let rules = acl::of(statements.into_iter().enumerate().map(rule));
    acl::with(rules, json!({ "Settings": settings }))
}

fn searching(field: Value) -> Value {
    acl::byte_match(field, "CONTAINS_WORD", "ann")
}

fn limit_by(key: Value) -> Value {
    acl::rate_by(0, 60, [key])
}

pub const ADDRESSES: Target = Target {
    name: "addresses",
    run: with_acl!(addresses(), Worker::send),
    seeds: || {
        texts(&[
            "x-forwarded-for 10.0.0.1, [2001:db8::1]:80,::ffff:192.0.2.9 , 192.0.2.1:8",
            "x-country US\nx-region US-OR\nx-asn AS64496\n:authority [::1]:80\nx-ja4-fingerprint t13d",
        ])
    },
};

fn addresses() -> Value {
    let forwarded = json!({ "HeaderName": "x-forwarded-for", "FallbackBehavior": "MATCH" });
    let in_set = ["FIRST", "LAST", "ANY"].map(|position| {
        let config = acl::with(forwarded.clone(), json!({ "Position": position }));
        json!({ "IPSetReferenceStatement": { "ARN": "set", "IPSetForwardedIPConfig": config } })
    });
    let keys = ["IP", "ASN", "Country", "Region", "Network", "Host"];
    let by_header = json!({ "AggregateKeyType": "FORWARDED_IP", "ForwardedIPConfig": forwarded, "IPv6PrefixLength": 56 });
    let others = [
        acl::rate(0, 60, by_header),
        json!({ "GeoMatchStatement": { "CountryCodes": ["US"] } }),
    ];
    let keys = keys.map(|key| limit_by(json!({ key: {} })));
    let settings = json!({
        "ClientIP": { "HeaderName": "x-forwarded-for", "TrustedHops": 2 },
        "Geo": { "CountryHeader": "x-country", "RegionHeader": "x-region", "AsnHeader": "x-asn" },
    });
    let set = json!({ "Name": "set", "Addresses": ["10.0.0.0/8", "2001:db8::/32"] });
    let rules = counting(in_set.into_iter().chain(others).chain(keys), settings);
    acl::with(rules, json!({ "IPSets": [set] }))
}

pub const COOKIES_AND_QUERIES: Target = Target {
    name: "cookies-and-queries",
    run: with_acl!(cookies_and_queries(), Worker::send),
    seeds: || {
        texts(&[
            ":path /a/../b?user=ann&%75ser=b+c;USER=%u00e9&&x#fragment\n:method GET",
            "cookie user=ann; a = \"b\";;c\ncookie user=bob\nuser ann\nauthorization Bearer x",
        ])
    },
};

fn cookies_and_queries() -> Value {
    let all = json!({ "MatchPattern": { "All": {} }, "MatchScope": "ALL" });
    let fields = [
        json!({ "UriPath": {} }),
        json!({ "UriFragment": {} }),
        json!({ "HeaderOrder": {} }),
        json!({ "SingleQueryArgument": { "Name": "user" } }),
        json!({ "Argument": { "Name": "user" } }),
        json!({ "Cookies": all }),
        json!({ "Headers": all }),
    ];
    let mut arguments = searching(json!({ "AllQueryArguments": {} }));
    arguments["ByteMatchStatement"]["PreParseTextTransformations"] = acl::transformations(&[
        "URL_DECODE_UNI",
        "REPLACE_SEMICOLONS_WITH_AMPERSANDS",
        "COMBINE_DUPLICATE_QUERY_ARGS_BY_COMMA",
    ]);
    let keys = ["Cookie", "QueryArgument", "Header"].map(|kind| acl::named_key(kind, "user"));
    let others = [arguments, acl::rate_by(0, 60, keys.clone())];
    let statements = fields.map(searching).into_iter().chain(others);
    counting(statements.chain(keys.map(limit_by)), json!({}))
}

pub const BODIES: Target = Target {
    name: "bodies",
    run: with_acl!(bodies(), Worker::send),
    seeds: || {
        texts(&[
            "content-type application/x-www-form-urlencoded\n\nuser=ann&us%65r=b+c&user[]=d",
            "content-type application/json\n\n{\"user\":\"a\\u00e9\\ud83d\\ude00\",\"a\":[1e3,null,{\"user\":true}]}",
            "content-type multipart/form-data; boundary=\"b\"\n\n--b\r\nContent-Disposition: form-data; name=\"user\"; name*=UTF-8''user\r\n\r\nann\r\n--b--...",
        ])
    },
};

fn bodies() -> Value {
    let patterns = [
        json!({ "All": {} }),
        json!({ "IncludedPaths": ["/user", "/a/2"] }),
    ];
    let in_json = |pattern| {
        searching(json!({ "JsonBody": { "MatchPattern": pattern, "MatchScope": "ALL" } }))
    };
    let user = acl::named_key("Argument", "user");
    let others = [
        searching(json!({ "Body": {} })),
        acl::rate(2, 60, json!({ "DistinctKey": user })),
        limit_by(user),
    ];
    counting(patterns.map(in_json).into_iter().chain(others), json!({}))
}

pub const BOTS: Target = Target {
    name: "bots",
    run: with_acl!(bot_control(), Worker::send),
    seeds: || {
        texts(&[
            "user-agent Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)",
            "user-agent Mozilla/5.0 (Linux; Android 9; Spider Build/1) AppleWebKit/537.36 a@b.com\nsec-ch-ua \"Headless\"\n:path /a/b.css\nreferer https://a/b?c\n:method GET",
            ":authority a:443\n:path /a?b\nx a=1, b=\"c\"\nsignature s=:AAAA:\nsignature-input s=(\"@authority\" \"@target-uri\" \"x\";key=\"b\");created=1800000000;expires=1800000060;keyid=\"one\";tag=\"web-bot-auth\"",
        ])
    },
};

pub fn bot_control() -> Value {
    let level = json!({ "AWSManagedRulesBotControlRuleSet": { "InspectionLevel": "TARGETED" } });
    let group = json!({ "VendorName": "AWS", "Name": ratewall::bot::GROUP, "ManagedRuleGroupConfigs": [level] });
    // The example key of RFC 9421.
    let x = "JrQLj5P_89iXES9-vFgrIy29clF9CC_oPPsw3c5D0bs";
    let key = json!({ "kty": "OKP", "crv": "Ed25519", "kid": "one", "x": x });
    json!({
        "Rules": [{
            "Name": "bots", "Priority": 100, "OverrideAction": { "Count": {} },
            "Statement": { "ManagedRuleGroupStatement": group },
        }, {
            "Name": "anti-ddos", "Priority": 101, "OverrideAction": { "Count": {} },
            "Statement": { "ManagedRuleGroupStatement": { "VendorName": "AWS", "Name": ratewall::anti_ddos::GROUP } },
        }],
        "Settings": {
            "Fingerprints": { "JA4Header": "x-ja4-fingerprint" },
            "Token": { "Secrets": [SECRET] },
            "BotControl": { "Bots": [{ "Name": "partner", "UserAgents": ["partner"], "Keys": [key] }] },
        },
    })
}

/// The whole input is the body, since a header could not hold every byte.
fn send_as_body(worker: &Worker, input: &[u8]) {
    let headers = Headers::new(&[(":method", "POST"), (":path", "/")]);
    worker.send_parts(headers, input);
}

pub const INJECTION: Target = Target {
    name: "injection",
    run: with_acl!(injection(), send_as_body),
    seeds: || {
        texts(&[
            "1' or 0x1f=b'01' union/*!5 all*/select @@a,$t$b$t$,q'[c]',n\"d\",`e`,1.5e3,[f] -- #",
            "<!DOCTYPE a><![CDATA[b]]><!--c--><%d%><a href='&#x6a;avascript:e' onload=`f`/></g><?h>",
        ])
    },
};

fn injection() -> Value {
    let body = json!({ "FieldToMatch": { "Body": {} } });
    let sqli = ["LOW", "HIGH"].map(|level| {
        json!({ "SqliMatchStatement": acl::with(body.clone(), json!({ "SensitivityLevel": level })) })
    });
    let xss = json!({ "XssMatchStatement": body });
    counting(sqli.into_iter().chain([xss]), json!({}))
}

pub const TRANSFORMATIONS: Target = Target {
    name: "transformations",
    run: with_acl!(transformations(), send_as_body),
    seeds: || {
        texts(&[
            " %41%u00e9+&amp;&#x41;&#66;\\x41\\u0041\\u{41}\\101\\41 0x4142 QUI= é\0",
            "/a/./../b//\\c^\"d\" /*e*/ -- # <!--f--> ,;( $g",
        ])
    },
};

/// As the published schema lists them, so that a new one is not missed.
static NAMES: LazyLock<Value> = LazyLock::new(|| {
    let schema: Value = serde_json::from_str(include_str!("../../schema.json")).unwrap();
    schema["definitions"]["Transform"]["enum"].clone()
});

fn transformations() -> Value {
    let transformed = |name: &Value| {
        let mut statement = searching(json!({ "Body": {} }));
        statement["ByteMatchStatement"]["TextTransformations"] =
            acl::transformations(&[name.as_str().unwrap(); 2]);
        statement
    };
    let names = NAMES.as_array().unwrap();
    counting(names.iter().map(transformed), json!({}))
}
