//! Rate-based statements and their keys.

use super::{Empty, ForwardedIPConfig, MayBeAbsent, Named, Statement, Step};
use crate::statement::transform::Transform;
use crate::store::Period;

objects! {
    pub(crate) struct RateBasedStatement {
        /// This many requests pass in a window, and the rule acts on the next.
        pub limit: u64,
        /// From 1 to 604800. Default: 300.
        pub evaluation_window_sec: Option<u32>,
        pub aggregate_key_type: AggregateKeyType,
        /// For CUSTOM_KEYS. A request that lacks one of them is neither counted nor limited.
        #[serde(default)]
        pub custom_keys: Vec<CustomKey>,
        #[serde(rename = "ForwardedIPConfig")]
        pub forwarded: Option<ForwardedIPConfig>,
        /// Only requests that match are counted and limited.
        pub scope_down_statement: Option<Statement>,
        /// Default: SLIDING.
        pub window_type: Option<WindowType>,
        /// For CALENDAR. The count resets when the period ends, in UTC. A week starts on Monday.
        pub period: Option<Period>,
        /// Counts and bans belong to the rule's name, keys and window, and outlive any other edit.
        /// Default: false, as in AWS, but true for CALENDAR and CONCURRENT.
        pub keep_counts: Option<bool>,
        /// With KeepCounts: one more id under which counts may be stored. The short form writes it.
        pub former_id: Option<String>,
        /// Addresses in one prefix are one client. Default: 128.
        #[serde(rename = "IPv6PrefixLength")]
        pub ipv6_prefix_length: Option<u8>,
        /// Count this key's distinct values instead of requests.
        pub distinct_key: Option<CustomKey>,
        /// Count only the requests that get a failure as their response.
        pub response_inspection: Option<ResponseInspection>,
        /// With ResponseInspection: a request that could pass the limit, if those still unanswered
        /// all failed, waits for their answers. Default: true.
        pub count_in_flight: Option<bool>,
        /// What a request adds to the count, in place of 1.
        pub cost: Option<Cost>,
        /// The first that matches gives the request's limit.
        #[serde(default)]
        pub limit_overrides: Vec<LimitOverride>,
        /// A request header that gives the limit, if no override matches.
        pub limit_header: Option<LimitHeader>,
        /// Whether requests that this rule refuses are counted. Default: true.
        pub count_refused: Option<bool>,
    }

    pub(crate) enum ResponseInspection {
        StatusCode(StatusCodeInspection),
        Header(HeaderInspection),
        /// Texts in the first megabyte of the body.
        BodyContains(BodyInspection),
        /// A value in a JSON body.
        Json(JsonInspection),
    }

    pub(crate) struct StatusCodeInspection {
        #[serde(default)]
        pub failure_codes: Vec<u16>,
        /// Without FailureCodes, any other status below 500 is a failure.
        #[serde(default)]
        pub success_codes: Vec<u16>,
    }

    pub(crate) struct HeaderInspection {
        pub name: String,
        /// Compared exactly, with case.
        #[serde(default)]
        pub failure_values: Vec<String>,
        /// Without FailureValues, any other answer below 500 is a failure.
        #[serde(default)]
        pub success_values: Vec<String>,
    }

    pub(crate) struct BodyInspection {
        /// Compared exactly, with case.
        #[serde(default)]
        pub failure_strings: Vec<String>,
        /// Without FailureStrings, any answer below 500 that has none of these is a failure.
        #[serde(default)]
        pub success_strings: Vec<String>,
    }

    pub(crate) struct JsonInspection {
        /// A JSON pointer, such as /result/ok.
        pub identifier: String,
        /// Compared with a string's text, or with how any other value is written.
        #[serde(default)]
        pub failure_values: Vec<String>,
        /// Without FailureValues, any other answer below 500 is a failure.
        #[serde(default)]
        pub success_values: Vec<String>,
    }

    /// Give one of Header, ResponseHeader, ResponseJson and LlmTokens.
    pub(crate) struct Cost {
        /// A request header.
        pub header: Option<Named>,
        /// A response header. A response's cost counts from the next request.
        pub response_header: Option<Named>,
        /// A number in a JSON response, or the last such number in a stream of events.
        pub response_json: Option<ResponseJson>,
        /// The tokens that an answer in OpenAI's, Anthropic's or Gemini's format says it has used.
        pub llm_tokens: Option<Empty>,
        /// The cost if the value is absent or is no number from 0. Default: 1.
        pub default: Option<u64>,
    }

    pub(crate) struct ResponseJson {
        /// A JSON pointer, such as /usage/units.
        pub pointer: String,
    }

    pub(crate) struct LimitOverride {
        pub statement: Statement,
        pub limit: u64,
    }

    pub(crate) struct LimitHeader {
        pub name: String,
        /// A higher value in the header is cut to this.
        pub max: u64,
    }

    pub(crate) struct PathSegmentKey {
        /// From 1.
        pub index: u32,
        /// Applied after percent-decoding.
        #[serde(default)]
        pub text_transformations: Vec<Step<Transform>>,
    }

    pub(crate) enum CustomKey {
        IP(Empty),
        ForwardedIP(Empty),
        Header(NamedKey),
        Cookie(NamedKey),
        QueryArgument(NamedKey),
        QueryString(TextKey),
        UriPath(TextKey),
        /// One segment of the path.
        PathSegment(PathSegmentKey),
        HTTPMethod(Empty),
        LabelNamespace(LabelNamespaceKey),
        JA3Fingerprint(MayBeAbsent),
        JA4Fingerprint(MayBeAbsent),
        #[serde(rename = "ASN")]
        Asn(Empty),
        /// From the query, or from a form, multipart or JSON body.
        Argument(ArgumentKey),
        /// The user name in HTTP Basic credentials.
        BasicUser(TextKey),
        /// A claim of a token that Envoy has verified.
        Claim(NamedKey),
        Host(Empty),
        Country(Empty),
        Region(Empty),
        /// The owner of the client's autonomous system.
        Organization(Empty),
        /// The range of addresses that the client is in.
        Network(Empty),
        Session(SessionKey),
    }

    pub(crate) struct TextKey {
        #[serde(default)]
        pub text_transformations: Vec<Step<Transform>>,
    }

    pub(crate) struct NamedKey {
        pub name: String,
        #[serde(default)]
        pub text_transformations: Vec<Step<Transform>>,
    }

    pub(crate) struct ArgumentKey {
        pub name: String,
        #[serde(default)]
        pub text_transformations: Vec<Step<Transform>>,
        /// Default: MATCH.
        pub oversize_handling: Option<OversizeArgument>,
    }

    pub(crate) struct LabelNamespaceKey {
        /// It ends in a colon.
        pub namespace: String,
    }

    pub(crate) struct SessionKey {
        /// The first that a request has. Requests with none share one instance. Default: the address.
        #[serde(default)]
        pub keys: Vec<CustomKey>,
    }
}

words! {
    pub(crate) enum AggregateKeyType {
        Ip,
        ForwardedIp,
        CustomKeys,
        Constant,
    }

    /// A FIXED window opens at an instance's first request, and resets when it ends. CALENDAR needs a Period.
    /// CONCURRENT limits the requests that are under way at once, in each proxy.
    pub(crate) enum WindowType {
        Sliding,
        Fixed,
        Calendar,
        Concurrent,
    }

    /// An oversize body may hide the argument. With MATCH, it also counts in an instance of its client's address.
    pub(crate) enum OversizeArgument {
        Match,
        Continue,
    }
}
