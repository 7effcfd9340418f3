//! Who each preset admits, and to which requests. These lists are our own, and model-labelled.
//!
//! User agents and paths are in lower case, and `*` stands for any text. A path is in its canonical form.

use super::Allowance::{self, Feeds, Git, Monitors, Packages, Previews, Search, Webhooks};
use super::any_matches;
use crate::request::url::has_asset_extension;
use crate::request::{Request, query};
use Who::{Agents, AgentsFromAnywhere, AnyoneBut, Categories};

type Patterns = &'static [&'static str];

/// One kind of client, with the requests that are its own.
pub(super) struct Kind {
    pub allowance: Allowance,
    pub who: Who,
    pub methods: &'static [&'static str],
    pub paths: Patterns,
    /// A further test of the request and its path.
    pub also: fn(&Request, &[u8]) -> bool,
}

/// The clients of a [`Kind`].
pub(super) enum Who {
    Agents(Patterns),
    /// These name a verifiable bot, and yet come from addresses that are not that bot's.
    AgentsFromAnywhere(Patterns),
    /// The catalogue's bots of these categories.
    Categories(&'static [&'static str]),
    /// For a path that is made for programs, which are too many to list: any client but the bots of these
    /// categories and of [`UNWANTED`].
    AnyoneBut(&'static [&'static str]),
}

/// No preset admits a bot of these categories merely for the path that it asks for.
pub(super) const UNWANTED: &[&str] =
    &["advertising", "ai", "scraping_framework", "security", "seo"];

const READ: &[&str] = &["GET", "HEAD"];
const POST: &[&str] = &["POST"];
const READ_OR_WRITE: &[&str] = &["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"];
const ANY_PATH: Patterns = &["*"];

const fn kind(
    allowance: Allowance,
    who: Who,
    methods: &'static [&'static str],
    paths: Patterns,
) -> Kind {
    Kind {
        allowance,
        who,
        methods,
        paths,
        also: |_, _| true,
    }
}

impl Kind {
    const fn only_if(self, also: fn(&Request, &[u8]) -> bool) -> Kind {
        Kind { also, ..self }
    }
}

#[rustfmt::skip]
const GIT: Patterns = &[
    "git/*", "git-lfs/*", "git-annex/*", "jgit/*", "*libgit2*", "go-git/*", "isomorphic-git*", "dulwich/*", "jj/*",
];

#[rustfmt::skip]
const CONTAINER_CLIENTS: Patterns = &[
    "docker/*", "docker-client/*", "containerd/*", "containers/*", "buildkit/*", "buildah/*", "libpod/*", "podman/*",
    "skopeo/*", "cri-o/*", "*go-containerregistry*", "kaniko/*", "helm/*", "oras*", "regclient/*", "harbor-*",
    "jib *", "nerdctl/*", "apptainer/*", "singularity/*", "watchtower*", "renovate*", "dependabot*", "homebrew/*", "linuxbrew/*",
];

#[rustfmt::skip]
const CONTAINER_PATHS: Patterns = &[
    "/v2", "/v2/", "/v2/_catalog", "/v2/*/manifests/*", "/v2/*/blobs/*", "/v2/*/tags/list", "/v2/*/referrers/*", "/v1/_ping",
];

/// Go's own tools, and many of those for containers, keep its library's user agent.
const GO: Patterns = &["go-http-client/*", "gocommand/*", "gomodulemirror/*"];

const NPM_CLIENTS: Patterns = &["npm/*", "yarn/*", "pnpm/*", "bun/*", "deno/*", "verdaccio*"];

/// Those whose requests show by their paths that they are for a registry.
#[rustfmt::skip]
const PACKAGE_MANAGERS: Patterns = &[
    "*apt-http/*", "*apt-curl/*", "apt-cacher*", "aptly/*", "libdnf*", "dnf/*", "librepo/*", "urlgrabber/*", "zypp *",
    "pacman/*", "*libfetch/*", "apk-tools/*", "pkg/*", "xbps*", "flatpak/*", "*ostree/*", "* nix/*", "homebrew/*", "linuxbrew/*",
    "pip/*", "uv/*", "poetry/*", "pdm/*", "pipenv/*", "twine/*", "hatch/*", "setuptools/*", "conda/*", "*mamba/*",
    "pixi/*", "rattler*", "cargo *", "cargo/*", "rustup/*",
    "apache-maven/*", "maven*", "m2e/*", "aether*", "gradle/*", "apache ivy/*", "sbt/*", "coursier/*", "leiningen/*", "bazel/*",
    "composer/*", "bundler/*", "*rubygems/*", "nuget*", "chocolatey*", "dart pub *", "hex/*", "hex_core/*", "conan/*", "cpanminus/*",
    "cocoapods/*", "swiftpackagemanager/*", "cabal-install/*", "opam/*", "r (*", "r/*", "helm/*", "terraform/*", "opentofu/*",
    "chef *", "puppet/*", "ansible-*", "artifactory/*", "nexus/*", "renovate*", "dependabot*",
];

/// Where forges and repository managers keep registries of every type.
#[rustfmt::skip]
const REGISTRIES: Patterns = &[
    "*/packages/*", "/repository/*", "/artifactory/*", "/nexus/*", "/registry/*",
];

#[rustfmt::skip]
const PACKAGE_PATHS: Patterns = &[
    // Packages, signatures and checksums.
    "*.deb", "*.udeb", "*.ddeb", "*.dsc", "*.rpm", "*.drpm", "*.apk", "*.pkg", "*.xbps", "*.whl", "*.whl.metadata", "*.egg",
    "*.conda", "*.crate", "*.jar", "*.war", "*.aar", "*.pom", "*.module", "*.gem", "*.rz", "*.nupkg", "*.nuspec", "*.narinfo",
    "*.gz", "*.tgz", "*.bz2", "*.xz", "*.lzma", "*.lz4", "*.zst", "*.tar", "*.zip", "*.db", "*.files",
    "*.sig", "*.asc", "*.gpg", "*.prov", "*.md5", "*.sha1", "*.sha256", "*.sha512",
    // Indexes.
    "*/dists/*", "*/pool/*", "*/by-hash/*", "*/inrelease", "*/release", "*/packages", "*/sources", "*/translation-*",
    "*/repodata/*", "*repodata*.json", "*/simple/*", "*/simple", "*/pypi/*", "*/legacy/", "*/maven-metadata.xml", "*/ivy*.xml",
    "*/config.json", "*/index.json", "*/index.yaml", "*/packages.json", "*/p2/*", "*/api/v1/crates*",
    "*/channel-rust-*", "*/nix-cache-info", "*/nar/*", "*/summary", "*/summary.idx", "*/objects/*",
    "/v1/providers/*", "/v1/modules/*",
];

#[rustfmt::skip]
const FEEDS: Patterns = &[
    "*.rss", "*.rss2", "*.atom", "*.rdf", "*.ics", "*.xml", "*/feed", "*/feed/", "*/feed.*", "*/feed/atom*", "*/feed/rss*",
    "*/feed/podcast*", "/feed/*", "/feeds/*", "*/rss", "*/rss/", "/rss/*", "*/rss.*", "*/atom", "*/atom/",
];

/// What a feed's entries refer to.
const ENCLOSURES: Patterns = &["*.mp3", "*.m4a", "*.m4v", "*.mp4", "*.ogg", "*.opus"];

#[rustfmt::skip]
const HEALTH_PATHS: Patterns = &[
    "*/health", "*/health/", "*/healthz", "*/healthcheck", "*/health-check", "*/health_check", "*/_health", "*/-/healthy", "*/-/ready",
    "*/readiness", "*/liveness", "/actuator/health/*", "/ping", "/api/ping", "/status", "/ready", "/live", "/alive", "/up",
    "/heartbeat", "/__heartbeat__", "/__lbheartbeat__",
];

/// No webhook is sent to these, and a false claim would be worth most there.
#[rustfmt::skip]
const ACCOUNT_PATHS: Patterns = &[
    "*login*", "*log_in*", "*log-in*", "*signin*", "*sign_in*", "*sign-in*", "*signup*", "*sign_up*", "*sign-up*",
    "*/register*", "*password*", "*/session", "*/sessions", "*/xmlrpc.php",
];

const HOOK_PATHS: Patterns = &["*webhook*", "*/hook", "*/hooks", "*/hook/*", "*/hooks/*"];

#[rustfmt::skip]
pub(super) static KINDS: &[Kind] = &[
    kind(Git, Agents(GIT), READ, &["*/info/refs", "*/head", "*/objects/*"]),
    kind(Git, Agents(GIT), POST, &["*/git-upload-pack", "*/git-receive-pack", "*/git-upload-archive"]),
    kind(Git, Agents(GIT), READ_OR_WRITE, &["*/info/lfs/*", "*/gitlab-lfs/*"]),

    kind(Packages, Agents(CONTAINER_CLIENTS), READ_OR_WRITE, CONTAINER_PATHS),
    kind(Packages, Agents(CONTAINER_CLIENTS), &["GET", "POST"], &["*/token", "*/token/", "*/auth"]),
    kind(Packages, Agents(GO), READ_OR_WRITE, CONTAINER_PATHS),
    kind(Packages, Agents(GO), READ, &["*/token", "*/auth"]).only_if(|request, _| has_argument(request, "service", "*")),
    kind(Packages, Agents(NPM_CLIENTS), READ_OR_WRITE, &[
        "*.tgz", "*/npm/*", "/@*", "/-/npm/*", "/-/v1/*", "/-/package/*", "/-/user/*", "/-/ping", "/-/whoami",
    ]),
    kind(Packages, Agents(NPM_CLIENTS), READ_OR_WRITE, REGISTRIES),
    kind(Packages, Agents(NPM_CLIENTS), &["GET", "HEAD", "PUT"], ANY_PATH).only_if(is_npm_metadata),
    kind(Packages, Agents(GO), READ, &["*/@v/*", "*/@latest", "*/sumdb/*"]),
    kind(Packages, Agents(GO), READ, ANY_PATH).only_if(|request, _| has_argument(request, "go-get", "1")),
    kind(Packages, Agents(&["cargo *", "cargo/*"]), READ, ANY_PATH).only_if(is_crate_index_or_download),
    kind(Packages, Agents(&["nuget*", "chocolatey*"]), READ_OR_WRITE, &["/v3*", "/api/v2*", "*/nuget*"]),
    kind(Packages, Agents(&["bundler/*", "*rubygems/*"]), READ_OR_WRITE, &["*/versions", "*/info/*", "*/api/v1/gems*", "*/api/v1/dependencies"]),
    kind(Packages, Agents(PACKAGE_MANAGERS), READ_OR_WRITE, REGISTRIES),
    kind(Packages, Agents(PACKAGE_MANAGERS), READ_OR_WRITE, PACKAGE_PATHS),

    kind(Webhooks, Categories(&["webhooks"]), POST, ANY_PATH).only_if(is_not_for_an_account),
    kind(Webhooks, Agents(&["*webhook*", "*hookshot*", "gitea*", "forgejo*", "gogsserver*", "facebookexternalua*", "facebookplatform/*",
                            "alertmanager/*", "discord-interactions/*", "mailchimp*", "postmark*"]), POST, ANY_PATH)
        .only_if(is_not_for_an_account),
    // Google's push notifications and Pub/Sub.
    kind(Webhooks, AgentsFromAnywhere(&["apis-google*"]), POST, ANY_PATH).only_if(is_not_for_an_account),
    kind(Webhooks, AnyoneBut(&[]), POST, HOOK_PATHS),
    kind(Webhooks, AnyoneBut(&[]), POST, ANY_PATH).only_if(|request, path| is_signed(request) && is_not_for_an_account(request, path)),
    // WordPress runs its scheduled and background work by calling itself.
    kind(Webhooks, Agents(&["wordpress/*"]), POST, &["*/wp-admin/admin-ajax.php"]),
    kind(Webhooks, AnyoneBut(&[]), &["GET", "POST"], &["*/wp-cron.php"]),
    // Meta and others test a new webhook with a GET.
    kind(Webhooks, AnyoneBut(&[]), READ, HOOK_PATHS).only_if(|request, _| has_argument(request, "hub.challenge", "*")),

    kind(Feeds, AnyoneBut(&["http_library"]), READ, FEEDS),
    // A reader that keeps its library's user agent still says what it wants.
    kind(Feeds, AnyoneBut(&[]), READ, FEEDS).only_if(|request, _| accepts(request, &["*/rss*", "*/atom*", "*/feed+json*", "*/calendar*"])),
    kind(Feeds, AnyoneBut(&["http_library"]), READ, &["/", "/index.php"]).only_if(|request, _| has_argument(request, "feed", "*")),
    kind(Feeds, Categories(&["content_fetcher"]), READ, ANY_PATH).only_if(is_for_a_feed_or_its_images),
    kind(Feeds, Agents(&["*feed*", "*rss*", "*subscriber*", "*readers*", "*podcast*"]), READ, ANY_PATH).only_if(is_for_a_feed_or_its_images),
    kind(Feeds, AnyoneBut(&["http_library"]), READ, ENCLOSURES),

    kind(Monitors, Categories(&["monitoring"]), &["GET", "HEAD", "OPTIONS"], ANY_PATH),
    kind(Monitors, Agents(&["*health check*", "*healthcheck*", "*health-check*", "uptime-kuma/*", "*better uptime*", "*better stack*", "gatus/*", "monit/*", "zabbix*",
                            "load balancer agent*", "cloudflare-traffic-manager*"]), READ, ANY_PATH),
    kind(Monitors, AnyoneBut(&[]), READ, HEALTH_PATHS),
    kind(Monitors, AnyoneBut(&[]), POST, &["/grpc.health.v1.health/*"]),
    // HAProxy's default check has no user agent.
    kind(Monitors, Agents(&[""]), &["OPTIONS", "HEAD"], &["/"]),

    kind(Previews, Categories(&["page_preview", "social_media"]), READ, ANY_PATH),
    // iMessage names Facebook's fetcher too, and runs on the sender's own phone.
    kind(Previews, AgentsFromAnywhere(&["*facebot twitterbot*"]), READ, ANY_PATH),
    kind(Previews, Agents(&["*unfurl*", "*link preview*", "*linkpreview*", "*link-preview*", "*urlpreview*", "*onebox*"]), READ, ANY_PATH),
    // A mail service fetches the images in a message.
    kind(Previews, Categories(&["email_client"]), READ, ANY_PATH).only_if(|_, path| has_asset_extension(path)),

    kind(Search, Categories(&["search_engine"]), READ, ANY_PATH),
];

fn has_argument(request: &Request, name: &str, pattern: &str) -> bool {
    query::values(request.query(), name.as_bytes()).any(|value| any_matches(&[pattern], value))
}

fn accepts(request: &Request, patterns: &[&str]) -> bool {
    let accept = request.header("accept");
    accept.is_some_and(|accept| any_matches(patterns, accept))
}

/// A feed can have any URL. Then its query says what it is, as in `?flav=rss20`, or the reader asks for that first.
fn is_for_a_feed_or_its_images(request: &Request, path: &[u8]) -> bool {
    const FORMATS: Patterns = &[
        "feed", "rss", "rss0*", "rss1*", "rss2*", "atom", "atom0*", "atom1*",
    ];
    let mut arguments = query::arguments(request.query());
    arguments.any(|(name, value)| any_matches(FORMATS, name) || any_matches(FORMATS, value))
        || accepts(
            request,
            &["application/rss*", "application/atom*", "application/feed*"],
        )
        || has_asset_extension(path)
}

/// A registry at the root of its host has each package's metadata at `/NAME`.
fn is_npm_metadata(request: &Request, path: &[u8]) -> bool {
    let is_name = matches!(path, [b'/', name @ ..] if !name.is_empty() && !name.contains(&b'/'));
    is_name && accepts(request, &["application/json*", "application/vnd.npm.*"])
}

/// Cargo's index has `serde` at `se/rd/serde`, `syn` at `3/s/syn`, and `cc` at `2/cc`.
fn is_crate_index_or_download(_: &Request, path: &[u8]) -> bool {
    let mut segments = path.rsplit(|&byte| byte == b'/');
    let [name, inner, outer] = [(); 3].map(|()| segments.next().unwrap_or_default());
    match name {
        b"download" => inner.first().is_some_and(u8::is_ascii_digit),
        [_] => inner == b"1",
        [_, _] => inner == b"2",
        [a, _, _] => outer == b"3" && inner == [*a],
        [a, b, c, d, ..] => outer == [*a, *b] && inner == [*c, *d],
        [] => false,
    }
}

fn is_not_for_an_account(_: &Request, path: &[u8]) -> bool {
    !any_matches(ACCOUNT_PATHS, path)
}

/// Most senders of webhooks sign them, whatever their user agent. So does ActivityPub's delivery.
fn is_signed(request: &Request) -> bool {
    const NAMES: Patterns = &[
        "*signature*",
        "*hmac*",
        "x-git*-event",
        "x-telegram-bot-api-secret-token",
    ];
    let mut headers = request.headers().iter();
    headers.any(|(name, _)| any_matches(NAMES, name))
}
