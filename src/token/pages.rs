//! The challenge and CAPTCHA pages and their scripts, built once when the configuration loads.
//!
//! The only text of a request that a page shows is its request id, escaped.

use sha2::{Digest, Sha256};

use super::claims::Proof;
use super::repeat::FirstRequest;
use crate::page::{self, HtmlTemplate, Site, csp_hash, escape, minified_lines, minify};
use crate::reply::Reply;
use crate::request::Request;

const HTML: &str = include_str!("web/page.html");
const STYLE: &str = include_str!("web/page.css");
const URL_MODULE: &str = include_str!("web/url.js");
const LOADER_MODULES: [&str; 2] = [URL_MODULE, include_str!("web/loader.js")];
const FRAME_MODULES: [&str; 1] = [include_str!("web/frame.js")];
/// The modules that both scripts start with.
const COMMON_MODULES: [&str; 4] = [
    URL_MODULE,
    include_str!("web/proof-of-work.js"),
    include_str!("web/interrogate.js"),
    include_str!("web/client.js"),
];
const PAGE_MODULES: [&str; 5] = [
    include_str!("web/view.js"),
    include_str!("web/captcha.js"),
    include_str!("web/fragment.js"),
    include_str!("web/repeat.js"),
    include_str!("web/page.js"),
];
const INTEGRATION_MODULES: [&str; 1] = [include_str!("web/integration.js")];
const CHALLENGE_MESSAGE: &str =
    "Request not accepted. This site checks that it comes from a web browser that runs JavaScript.";
const CAPTCHA_MESSAGE: &str =
    "Request not accepted. This site asks you to solve a puzzle in a web browser first.";

/// What `Settings.Challenge` or `Settings.Captcha` says about that action's page.
#[derive(Clone, Debug)]
pub(crate) struct PageSettings {
    /// The HTTP status, if it is not to be that of any other refusal.
    pub(crate) status: Option<u16>,
    /// The heading, as plain text.
    pub(crate) title: String,
    /// The sentence below the heading, as plain text.
    pub(crate) text: String,
}

impl PageSettings {
    /// The settings that apply where the configuration has none.
    pub(crate) fn default_for(proof: Proof) -> Self {
        let (title, text) = match proof {
            Proof::Challenge => (
                "One moment",
                "We are checking your browser. The page will load by itself.",
            ),
            Proof::Captcha => (
                "One quick check",
                "Solve this puzzle to show that you are a person.",
            ),
        };
        Self {
            status: None,
            title: title.into(),
            text: text.into(),
        }
    }
}

/// Everything in the configuration that shows in the pages.
pub(crate) struct PagesSettings {
    /// `Settings.BasePath`, without a final slash.
    pub(crate) base_path: String,
    /// The site's name and contact.
    pub(crate) site: Site,
    /// The Challenge action's page.
    pub(crate) challenge: PageSettings,
    /// The Captcha action's page.
    pub(crate) captcha: PageSettings,
    /// Whether the CAPTCHA offers a sound as well as a picture.
    pub(crate) offer_sound: bool,
}

struct Page {
    status: Option<u16>,
    template: HtmlTemplate,
}

/// The pages and files of one web ACL.
pub(super) struct Pages {
    challenge: Page,
    captcha: Page,
    content_security_policy: String,
    /// `page.css`.
    pub(super) style: String,
    /// `page.js`.
    pub(super) page_script: String,
    /// `challenge.js`.
    pub(super) integration_script: String,
    /// The query with which the pages ask for `page.css` and `page.js`. It changes when they do.
    pub(super) version_query: String,
}

impl Pages {
    pub(super) fn new(settings: &PagesSettings) -> Self {
        let style = minify(page::COMMON_STYLE) + &minify(STYLE);
        let page_script = bundle(&[&COMMON_MODULES, &PAGE_MODULES]);
        let (loader, frame) = (bundle(&[&LOADER_MODULES]), bundle(&[&FRAME_MODULES]));
        let hash: [u8; 32] = Sha256::new_with_prefix(&style)
            .chain_update(&page_script)
            .finalize()
            .into();
        let [a, b, c, d, ..] = hash;
        let version = format!("{:08x}", u32::from_be_bytes([a, b, c, d]));
        let template = HtmlTemplate::new(HTML)
            .with("base_path", &escape(&settings.base_path))
            .with("version", &version)
            .with("loader", &loader)
            .with("frame", &frame);
        // Without these values, the button is never shown and the picture's text does not mention it.
        let template = if settings.offer_sound {
            template
                .with("offer_sound", "picture")
                .with("sound_hint", " A button below offers a sound instead.")
        } else {
            template
        };
        let page = |page: &PageSettings| Page {
            status: page.status,
            template: settings
                .site
                .fill(template.clone(), &page.title)
                .with("text", &escape(&page.text)),
        };
        Self {
            challenge: page(&settings.challenge),
            captcha: page(&settings.captcha),
            // The hashes of the script and the style let `loader.js` put them inline. There is no
            // `form-action`, which would forbid sending a form again, and any redirect after that.
            content_security_policy: format!(
                "default-src 'none'; script-src 'self' {} {} {}; style-src 'self' {}; connect-src 'self'; \
                 img-src blob: data:; media-src blob:; base-uri 'none'; frame-ancestors 'self'",
                csp_hash(&loader),
                csp_hash(&frame),
                csp_hash(&page_script),
                csp_hash(&style),
            ),
            style,
            page_script,
            integration_script: bundle(&[&COMMON_MODULES, &INTEGRATION_MODULES]),
            version_query: format!("v={version}"),
        }
    }

    /// Makes a refusal ask for this proof. Only a browser gets the page.
    pub(super) fn ask_for(&self, proof: Proof, request: &Request, reply: &mut Reply) {
        let (action, page, message) = match proof {
            Proof::Challenge => ("challenge", &self.challenge, CHALLENGE_MESSAGE),
            Proof::Captcha => ("captcha", &self.captcha, CAPTCHA_MESSAGE),
        };
        reply.status = page.status.unwrap_or(reply.status);
        reply.default_header("x-amzn-waf-action", action);
        if !page::accepts_html(request) {
            // A client that takes the status for success would take the text for the content.
            if reply.status >= 400 && reply.grpc_status.is_none() {
                reply.set_message(message);
            }
            return;
        }
        let first = FirstRequest::of(request);
        let html = page.template.render(&[
            ("proof", action),
            ("method", if first.is_get { "get" } else { "other" }),
            ("fetch_site", first.fetch_site),
            ("cookies", &first.cookie_names),
            ("reference", &page::reference(request)),
        ]);
        self.set_page(reply, html);
    }

    /// The page that does nothing but go back in the browser's history. `web/repeat.js` says why.
    pub(super) fn back(&self) -> Reply {
        let html = self.challenge.template.render(&[("proof", "back")]);
        let mut reply = Reply::new(200).header("cache-control", "no-store");
        self.set_page(&mut reply, html);
        reply
    }

    fn set_page(&self, reply: &mut Reply, html: String) {
        reply.body = html.into();
        reply.default_header("content-security-policy", &self.content_security_policy);
        reply.default_header("content-type", page::CONTENT_TYPE);
    }
}

/// Joins ES modules into one classic script, which loads in one round trip and needs no build tool.
/// Each import must be on one line, and no two modules may have the same top-level name.
fn bundle(groups: &[&[&str]]) -> String {
    let mut script = String::from("(() => {\n\"use strict\";\n");
    for module in groups.iter().copied().flatten() {
        for line in minified_lines(module).filter(|line| !line.starts_with("import ")) {
            script.extend([line.strip_prefix("export ").unwrap_or(line), "\n"]);
        }
    }
    script + "})();\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scripts_can_be_put_inside_a_script_element() {
        let script = bundle(&[
            &LOADER_MODULES,
            &FRAME_MODULES,
            &COMMON_MODULES,
            &PAGE_MODULES,
        ]);
        assert!(!script.contains("</") && !script.contains("<!--"));
    }
}
