//! Decides whether a nested stack or a remote module that cannot be read may hold rules. Only its names are known.

/// Words, or the starts of words, for what holds rules.
const RULES: [&str; 12] = [
    "acl", "bot", "ddos", "firewall", "fms", "ipset", "limit", "protect", "rate", "rule", "shield",
    "throttl",
];
/// Words for other things that stacks and modules are made for.
const OTHER_THINGS: &str = "\
    acm alarm alarms alert alerts alb ami asg aurora autoscaling backup bastion bucket buckets cache cert certificate cloudtrail \
    cloudwatch cluster codebuild codepipeline cognito dashboard dashboards database db dns dynamodb ec2 ecr ecs efs eks \
    elasticache fargate firehose iam kinesis kms label labels lambda log logging logs monitoring naming nat network \
    networking nlb opensearch postgres queue rds redis role roles route53 s3 secrets ses sg sns sqs ssm storage subnet \
    subnets tags vpc vpn";

/// What the names of a stack or a module say that it is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Rules,
    Other,
    Unclear,
}

pub(crate) fn purpose(names: &str) -> Purpose {
    let words = words(names);
    let is_about_others = |word: &String| OTHER_THINGS.split(' ').any(|other| other == word);
    let is_about_rules = |word: &String| RULES.iter().any(|start| word.starts_with(start));
    let has_pair = |pair: [&str; 2]| words.windows(2).any(|found| found == pair);
    let is_about_waf = words
        .iter()
        .any(|word| word.contains("waf") || word.contains("webacl"));
    if is_about_waf || has_pair(["web", "acl"]) || words.iter().any(is_about_rules) {
        Purpose::Rules
    } else if words.iter().any(is_about_others) || has_pair(["security", "group"]) {
        Purpose::Other
    } else {
        Purpose::Unclear
    }
}

/// In lower case. A capital after a small letter starts a word.
fn words(names: &str) -> Vec<String> {
    let mut spaced = String::new();
    for (before, character) in " ".chars().chain(names.chars()).zip(names.chars()) {
        if character.is_ascii_uppercase() && !before.is_ascii_uppercase() {
            spaced.push(' ');
        }
        spaced.push(character.to_ascii_lowercase());
    }
    let words = spaced.split(|character: char| !character.is_ascii_alphanumeric());
    words
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}
