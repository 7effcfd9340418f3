//! Rate-based statements and their keys.

use super::{Empty, ForwardedIPConfig, Ignored, MayBeAbsent, Named, Statement, Step};
use crate::statement::transform::Transform;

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
        /// Refused: ratewall does not read the bodies of responses.
        BodyContains(Ignored),
        /// Refused: ratewall does not read the bodies of responses.
        Json(Ignored),
    }

    pub(crate) struct StatusCodeInspection {
        pub failure_codes: Vec<u16>,
        /// Not needed: every other status is a success.
        #[serde(default)]
        pub success_codes: Vec<u16>,
    }

    pub(crate) struct HeaderInspection {
        pub name: String,
        /// Compared exactly, with case.
        pub failure_values: Vec<String>,
        /// Not needed: every other response is a success.
        #[serde(default)]
        pub success_values: Vec<String>,
    }

    pub(crate) struct Cost {
        /// A request header. Give this or ResponseHeader.
        pub header: Option<Named>,
        /// A response header. Its cost counts from the next request.
        pub response_header: Option<Named>,
        /// The cost if the header is absent or is no number from 0. Default: 1.
        pub default: Option<u64>,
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

    /// A FIXED window opens at an instance's first request, and resets when it ends.
    pub(crate) enum WindowType {
        Sliding,
        Fixed,
    }

    /// An oversize body may hide the argument. With MATCH, it also counts in an instance of its client's address.
    pub(crate) enum OversizeArgument {
        Match,
        Continue,
    }
}
