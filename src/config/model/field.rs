//! The parts of a request that statements inspect.

use super::{Empty, Fallback, Named};

objects! {
    pub(crate) enum FieldToMatch {
        Method(Empty),
        /// As the client wrote it, unless Envoy has normalised it.
        UriPath(Empty),
        /// Decoded, resolved and in lower case, and with every other spelling that an origin could take it for.
        CanonicalPath(CanonicalPath),
        QueryString(Empty),
        /// Any of the header's values may match.
        SingleHeader(Named),
        /// Any of the argument's values may match.
        SingleQueryArgument(Named),
        AllQueryArguments(Empty),
        Headers(Headers),
        Cookies(Cookies),
        /// The headers' names, joined by colons.
        HeaderOrder(Bounded),
        Body(Bounded),
        JsonBody(JsonBody),
        /// Each name and value of a form, JSON or multipart body, or all of any other text. Not uploaded files.
        AllBodyArguments(Bounded),
        JA3Fingerprint(MayBeAbsent),
        JA4Fingerprint(MayBeAbsent),
        UriFragment(MayBeAbsent),
        /// Any of its decoded values, from the query or from a form, multipart or JSON body.
        Argument(Named),
        /// A claim of a token that Envoy has verified. Any item of a list may match.
        Claim(Named),
        /// In lower case, without a port.
        Host(Empty),
        /// The code of the client's region, such as "WA".
        Region(Empty),
        /// The owner of the client's autonomous system.
        Organization(Empty),
    }

    pub(crate) struct CanonicalPath {
        /// For a statement that exempts a request: leaves out the spellings on which origins disagree. Default: false.
        pub strict: Option<bool>,
    }

    pub(crate) struct Bounded {
        pub oversize_handling: Option<OversizeHandling>,
    }

    pub(crate) struct MayBeAbsent {
        /// The result for a request that lacks the field. Default: NO_MATCH.
        pub fallback_behavior: Option<Fallback>,
    }

    pub(crate) struct Headers {
        pub match_pattern: HeaderPattern,
        pub match_scope: MatchScope,
        pub oversize_handling: Option<OversizeHandling>,
    }

    pub(crate) enum HeaderPattern {
        All(Empty),
        IncludedHeaders(Vec<String>),
        ExcludedHeaders(Vec<String>),
    }

    pub(crate) struct Cookies {
        pub match_pattern: CookiePattern,
        pub match_scope: MatchScope,
        pub oversize_handling: Option<OversizeHandling>,
    }

    pub(crate) enum CookiePattern {
        All(Empty),
        IncludedCookies(Vec<String>),
        ExcludedCookies(Vec<String>),
    }

    pub(crate) struct JsonBody {
        pub match_pattern: JsonPattern,
        pub match_scope: MatchScope,
        /// For a body that is not valid JSON. Default: inspect what precedes the first error.
        pub invalid_fallback_behavior: Option<InvalidJson>,
        pub oversize_handling: Option<OversizeHandling>,
    }

    pub(crate) enum JsonPattern {
        All(Empty),
        /// JSON Pointers, such as "/user/name".
        IncludedPaths(Vec<String>),
    }

    pub(crate) struct Step<T> {
        /// Transformations run from the lowest priority to the highest.
        pub priority: u64,
        pub r#type: T,
    }
}

words! {
    /// What to do when the field is longer than the inspection limit.
    pub(crate) enum OversizeHandling {
        Continue,
        Match,
        NoMatch,
    }

    pub(crate) enum MatchScope {
        All,
        Key,
        Value,
    }

    pub(crate) enum InvalidJson {
        Match,
        NoMatch,
        EvaluateAsString,
    }
}
