//! Makes expressions at random, from a grammar.

use fastrand::Rng;

/// Variables give values that no literal has, such as a null or an empty list with a type.
pub(crate) const VARIABLES: &str = r#"
variable "none" {
  type    = string
  default = null
}
variable "empty" {
  type    = list(string)
  default = []
}
variable "limits" {
  type    = map(number)
  default = { login = 100, api = "2000" }
}
variable "rules" {
  type    = list(object({ name = string, limit = optional(number, 5), paths = optional(set(string)) }))
  default = [{ name = "b", limit = 20 }, { name = "a", paths = ["/y", "/x"] }]
}
"#;

/// A kind of expression, which a form names in angle brackets. It has forms that end the recursion, and others.
/// Forms are separated by ` ¦ ` or by line breaks.
struct Kind(&'static str, &'static str, &'static str);

const GRAMMAR: [Kind; 13] = [
    Kind(
        "number",
        "<digit> ¦ <digit> ¦ <digit><digit>0 ¦ 100 ¦ 3000 ¦ 1.1 ¦ 0.<digit><digit> ¦ <digit>.<digit> ¦ -<digit> ¦ 1e<digit> ¦ 0.00001
        9007199254740993 ¦ 1.000000000000000000001 ¦ var.limits.api ¦ \"<digit>\"",
        "(<number> + <number>) ¦ (<number> - <number>) ¦ (<number> * <number>) ¦ (<number> / <number>) ¦ (<number> % <number>)
        (<number> + <number> * <number> - <number>) ¦ (-(<number>)) ¦ ceil(<number> * <number>) ¦ floor(<number> * <number>)
        floor(<number> / <number>) ¦ abs(<number>) ¦ signum(<number>) ¦ pow(<number>, <index>) ¦ max(<number>, <number>)
        min(<numbers>...) ¦ sum(<numbers>) ¦ length(<list>) ¦ length(<text>) ¦ length(<map>) ¦ tonumber(<text>)
        parseint(<text>, 16) ¦ index(<list>, <text>) ¦ (<bool> ? <number> : <number>) ¦ try(<number>, <number>)
        (length(<list>) / length(<text>))",
    ),
    Kind("digit", "0 ¦ 1 ¦ 2 ¦ 3 ¦ 4 ¦ 5 ¦ 6 ¦ 7 ¦ 8 ¦ 9", ""),
    Kind("index", "0 ¦ 0 ¦ 1 ¦ 1 ¦ 2 ¦ 3 ¦ -1 ¦ -2 ¦ 10", ""),
    Kind(
        "text",
        r#""" ¦ "a" ¦ "b" ¦ "prod-eu" ¦ "/api/v1/" ¦ "a,b,,c" ¦ " Rate limit\n" ¦ "<a&b>" ¦ "straße Émile" ¦ "e\u0301🇩🇪" ¦ "12"
        "1.50" ¦ "true" ¦ "ff" ¦ "a/../b//c.txt" ¦ "x_1.y" ¦ "YQ==" ¦ "$${a} %%{b}" ¦ "login" ¦ "name" ¦ var.none ¦ <range>"#,
        r#""${<any>}-${<text>}" ¦ "%{ if <bool> }y%{ else } n %{~ endif }" ¦ "%{ for k, v in <collection> }${k}=${v};%{ endfor }"
        upper(<text>) ¦ lower(<text>) ¦ title(<text>) ¦ strrev(<text>) ¦ chomp(<text>) ¦ trimspace(<text>) ¦ trim(<text>, <text>)
        trimprefix(<text>, <text>) ¦ trimsuffix(<text>, <text>) ¦ substr(<text>, <index>, <index>) ¦ basename(<text>)
        dirname(<text>) ¦ join(<text>, <list>) ¦ replace(<text>, <text>, <text>) ¦ replace(<text>, "/<pattern>/", "[$1$${0}$n]")
        tostring(<number>) ¦ tostring(<any>) ¦ jsonencode(<any>) ¦ base64encode(<text>) ¦ base64decode(<text>) ¦ urlencode(<text>)
        sha256(<text>) ¦ format("<verb>", <number>) ¦ format("<verb>", <number>) ¦ format("%%<verb>|<verb>", <text>, <any>)
        format("%[2]v %v", <any>, <any>, <any>) ¦ format(<text>, <any>) ¦ cidrhost(<range>, <index>) ¦ cidrnetmask(<range>)
        cidrsubnet(<range>, <digit>, <digit>) ¦ coalesce(<text>, <text>) ¦ (<bool> ? <text> : <number>) ¦ try(<text>, "fallback")"#,
    ),
    Kind(
        "range",
        r#""10.1.2.3/16" ¦ "192.0.2.0/30" ¦ "0.0.0.0/0" ¦ "fd00::/8" ¦ "2001:db8::1/126" ¦ "10.0.0.1" ¦ "10.0.0.0/33" ¦ "010.0.0.0/8""#,
        "",
    ),
    Kind(
        "verb",
        "%s ¦ %d ¦ %v ¦ %#v ¦ %q ¦ %t ¦ %f ¦ %g ¦ %e ¦ %G ¦ %x ¦ %#X ¦ %o ¦ %b ¦ %z ¦ %.<digit>f ¦ %.<digit>g ¦ %.<digit>E ¦ %.<digit>s
        %05d ¦ %+d ¦ % 6.3d ¦ %-6s ¦ %06s ¦ %8v ¦ %08.2f ¦ %-9g",
        "",
    ),
    Kind(
        "pattern",
        r"a ¦ . ¦ ^ ¦ ($) ¦ \\w ¦ \\W ¦ \\d ¦ \\s ¦ \\b ¦ \\B ¦ \\. ¦ \\/ ¦ \\_ ¦ \\< ¦ [\\w-.] ¦ [^a-z] ¦ []a] ¦ [a-] ¦ [a&&b] ¦ [[a] ¦ [z-a] ¦ [a-\\d]
        [[:alpha:]] ¦ [^\\D,] ¦ \\pL ¦ \\p{Lu} ¦ \\PL ¦ \\Qa,\\E ¦ \\x61 ¦ \\141 ¦ \\1 ¦ \\z ¦ \\Z ¦ é ¦ { ¦ } ¦ ] ¦ [ ¦ ( ¦ ) ¦ - ¦ [a-z]+ ¦ .*",
        "<pattern><pattern> ¦ <pattern><pattern><pattern> ¦ <pattern>|<pattern> ¦ (<pattern>) ¦ (<pattern>)(<pattern>)? ¦ (?:<pattern>)
        (?P<n><pattern>) ¦ (?i)<pattern> ¦ (?=<pattern>) ¦ <pattern>* ¦ <pattern>+ ¦ <pattern>+? ¦ <pattern>{2} ¦ <pattern>{,2} ¦ <pattern>{1,}",
    ),
    Kind(
        "bool",
        "true ¦ false",
        r#"(<number> < <number>) ¦ (<number> >= <number>) ¦ (<number> == <number>) ¦ (<any> == <any>) ¦ (<list> == <list>) ¦ (<list> != [])
        (<map> == {}) ¦ (<any> == null) ¦ (<bool> && <bool>) ¦ (<bool> || <bool> && <bool>) ¦ (!<bool>) ¦ can(<any>) ¦ can(<any>)
        can(regex("<pattern>", <text>)) ¦ contains(<list>, <any>) ¦ startswith(<text>, <text>) ¦ endswith(<text>, <text>)
        strcontains(<text>, <text>) ¦ alltrue([<bool>, <bool>]) ¦ anytrue(<list>) ¦ tobool(<text>)"#,
    ),
    Kind(
        "numbers",
        "[] ¦ [3, 10, 9] ¦ [0.1, 0.2] ¦ range(3)",
        "[<number>, <number>] ¦ toset([<number>, <number>]) ¦ range(<index>, <digit>) ¦ range(<index>, <digit>, 0.<digit>) ¦ values(var.limits)",
    ),
    Kind(
        "list",
        r#"[] ¦ ["b", "a", "b"] ¦ ["a", 1] ¦ [true, null] ¦ var.empty ¦ var.rules ¦ var.rules[*].name ¦ toset(["b", "a"]) ¦ <numbers>"#,
        r#"[<any>] ¦ [<any>, <any>] ¦ [<text>, <text>] ¦ [<map>, <map>] ¦ [<list>, <list>] ¦ <numbers> ¦ tolist(<list>) ¦ toset(<list>)
        concat(<list>, <list>) ¦ distinct(<list>) ¦ flatten([<list>, <any>]) ¦ reverse(<list>) ¦ sort(<list>) ¦ compact(<list>)
        slice(<list>, 0, <index>) ¦ chunklist(<list>, <index>) ¦ keys(<map>) ¦ values(<map>) ¦ split(<text>, <text>)
        setunion(<list>, <list>) ¦ setintersection(<list>, <list>) ¦ setsubtract(<list>, <list>) ¦ setproduct(<list>, <list>)
        coalescelist(<list>, <list>) ¦ formatlist("%s/%v", <list>, <any>) ¦ regexall("<pattern>", <text>) ¦ (<any>)[*] ¦ (<list>)[*].name
        [for k, v in <collection> : [k, v]] ¦ [for v in <collection> : v if v != <any>] ¦ (<bool> ? <list> : <list>) ¦ (<bool> ? <list> : [])"#,
    ),
    Kind(
        "map",
        r#"{} ¦ {a = 1, b = 2} ¦ {name = "x", limit = 10} ¦ {a = null} ¦ var.limits ¦ var.rules[1]"#,
        r#"{a = <any>} ¦ {name = <text>, (<text>) = <any>} ¦ {a = <list>, b = <list>} ¦ tomap(<map>) ¦ merge(<map>, <map>) ¦ merge(<map>, null)
        zipmap(<list>, <list>) ¦ {for k, v in <collection> : k => v} ¦ {for v in <list> : v => 1...} ¦ (<bool> ? <map> : <map>)"#,
    ),
    Kind("collection", "<list> ¦ <map>", "<list> ¦ <map>"),
    Kind(
        "any",
        "<number> ¦ <text> ¦ <bool> ¦ <list> ¦ <map> ¦ null",
        r#"<number> ¦ <number> ¦ <text> ¦ <text> ¦ <text> ¦ <bool> ¦ <bool> ¦ <list> ¦ <list> ¦ <map> ¦ (<bool> ? <any> : <any>) ¦ (<list>)[<index>]
        (<map>)[<text>] ¦ (<map>).a ¦ lookup(<map>, <text>, <any>) ¦ element(<list>, <index>) ¦ one(<list>) ¦ coalesce(<any>, <any>)
        try(<any>, <any>) ¦ regex("<pattern>", <text>) ¦ jsondecode(jsonencode(<any>)) ¦ jsondecode(<text>) ¦ yamldecode(jsonencode(<map>))
        yamldecode("<word>: [<word>, '<word>']") ¦ yamldecode("- <word>\n- k: <word>")"#,
    ),
];
/// Scalars that YAML 1.1 and 1.2 read differently, and others.
const WORDS: &str =
    "yes NO on Off y tRue True ~ 1.10 017 0o17 0x1F 1_000 1e3 -5 +.5 1:30 1.2.3 10.0.0.0/8 a";

pub(crate) struct Generator(Rng);

impl Generator {
    pub(crate) fn new(seed: u64) -> Generator {
        Generator(Rng::with_seed(seed))
    }

    pub(crate) fn expression(&mut self) -> String {
        let depth = self.0.usize(2..=4);
        self.of("any", depth).unwrap()
    }

    /// `None` if there is no such kind.
    fn of(&mut self, name: &str, depth: usize) -> Option<String> {
        if name == "word" {
            return self
                .0
                .choice(Vec::from_iter(WORDS.split(' ')))
                .map(str::to_owned);
        }
        // Now and then a value of the wrong type, for the conversions and the mistakes.
        let is_wrong =
            ["number", "text", "bool", "list", "map"].contains(&name) && self.0.usize(..25) == 0;
        let name = if is_wrong { "any" } else { name };
        let Kind(_, simple, nested) = GRAMMAR.iter().find(|kind| kind.0 == name)?;
        let is_simple = depth == 0 || nested.is_empty() || name != "any" && self.0.usize(..6) == 0;
        let forms = if is_simple { simple } else { nested }.split(['¦', '\n']);
        let mut rest = self.0.choice(Vec::from_iter(forms))?.trim();
        let mut out = String::new();
        while let Some((before, after)) = rest.split_once('<') {
            out.push_str(before);
            let inner = after
                .split_once('>')
                .and_then(|(name, after)| Some((self.of(name, depth.saturating_sub(1))?, after)));
            let (text, after) = inner.unwrap_or(("<".into(), after));
            out.push_str(&text);
            rest = after;
        }
        Some(out + rest)
    }
}
