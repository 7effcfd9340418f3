//! The `TGT_SignalBot` rules: headers that the browser named in the user agent would not send.
//!
//! It needs no token, and finds programs that copy a browser's user agent and nothing else.

use memchr::memmem;

use super::level::{LEVELS, Level};
use crate::request::Request;

/// Each `Sec-CH-UA-Platform`, and a text that user agents on that platform have. A phone that asks
/// for a desktop page still says Linux.
const PLATFORMS: [(&[u8], &[u8]); 4] = [
    (b"\"Windows\"", b"Windows"),
    (b"\"macOS\"", b"Mac OS X"),
    (b"\"Android\"", b"Linux"),
    (b"\"Linux\"", b"Linux"),
];

/// Low for one contradiction, Medium for two, and High for more.
pub(super) fn level(request: &Request) -> Option<Level> {
    let agent = request.header("user-agent")?;
    if !agent.starts_with(b"Mozilla/5.0 (") {
        return None;
    }
    let agent_has = |text: &[u8]| memmem::find(agent, text).is_some();
    let lacks = |name| request.header(name).is_none();
    let is_other_platform = |platform: &[u8]| {
        let mut platforms = PLATFORMS.iter();
        platforms.any(|(name, text)| *name == platform && !agent_has(text))
    };
    let is_handshake = !lacks("sec-websocket-version");
    let contradictions = [
        lacks("accept") && !is_handshake,
        lacks("accept-language"),
        lacks("accept-encoding"),
        // Only browsers that are built on Chromium send client hints.
        !lacks("sec-ch-ua") && !agent_has(b"Chrome/"),
        request
            .header("sec-ch-ua-platform")
            .is_some_and(is_other_platform),
        // They send those only where they send fetch metadata too.
        !lacks("sec-ch-ua") && lacks("sec-fetch-mode") && !is_handshake,
    ];
    let count = contradictions.into_iter().filter(|found| *found).count();
    LEVELS.into_iter().take(count).next_back()
}
