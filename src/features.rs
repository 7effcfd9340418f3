//! The parts of the module that a web ACL may not need, and that fitting can leave out.
//!
//! `ratewall run`, `render` and `pack --fit` fit a copy of the module to one web ACL. They write the
//! features that remain after [`SLOT_MAGIC`], and remove the callbacks and the code of the others.
//!
//! Code that can be removed is entered only through the `with_…` functions here, which first check
//! that it is there. `finish-module` finds those calls by a marker, and records what refers to what.
//! Fitting keeps the code and the data that the remaining callbacks can reach.

use std::fmt;
use std::hint::black_box;
use std::ops::{BitAnd, BitOr, Sub};

/// In the module's data, this is followed by its [`Features`] as a little-endian `u32`.
pub const SLOT_MAGIC: [u8; 20] = *b"ratewall features v1";

/// With a feature's bit added, the constant that marks a gate. `finish-module` has it too.
const GATE_MARK: u64 = 0x7261_7465_6761_0000;

/// A set of the module's optional parts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Features(u32);

impl Features {
    /// Plain rules on a request's headers need none.
    pub const NONE: Self = Self(0);
    /// Bot Control and the anti-DDoS group.
    pub const BOTS: Self = Self(1);
    /// Challenge, Captcha, and their routes and pages.
    pub const TOKENS: Self = Self(1 << 1);
    /// Regular expressions.
    pub const REGEX: Self = Self(1 << 2);
    /// The detectors of SQL injection and cross-site scripting.
    pub const INJECTION: Self = Self(1 << 3);
    /// The callbacks for a request's body, and the parsers of forms and JSON.
    pub const REQUEST_BODIES: Self = Self(1 << 4);
    /// The callback for a response's headers.
    pub const RESPONSES: Self = Self(1 << 5);
    /// Putting back the body of a local reply that `local_reply_config` has changed.
    pub const REPLY_BODIES: Self = Self(1 << 6);
    /// Counting a request once when Envoy sends it through its filters again.
    pub const REDIRECTS: Self = Self(1 << 7);
    /// Calls to a relay.
    pub const FLEET: Self = Self(1 << 9);
    /// The routes of `Settings.Admin`.
    pub const ADMIN: Self = Self(1 << 10);
    /// The callbacks for a response's body, and its readers.
    pub const RESPONSE_BODIES: Self = Self(1 << 11);
    /// Reading a token's claims from Envoy's dynamic metadata.
    pub const METADATA: Self = Self(1 << 12);
    /// What `dist/ratewall.wasm` has. Bit 8 is reserved.
    pub const ALL: Self = Self((1 << 13) - 1 - (1 << 8));

    const NAMES: [(Self, &str); 12] = [
        (Self::BOTS, "bot detection"),
        (Self::TOKENS, "tokens"),
        (Self::REGEX, "regular expressions"),
        (Self::INJECTION, "the injection detectors"),
        (Self::REQUEST_BODIES, "request bodies"),
        (Self::RESPONSES, "response headers"),
        (Self::REPLY_BODIES, "the bodies of local replies"),
        (Self::REDIRECTS, "internal redirects"),
        (Self::FLEET, "calls to a relay"),
        (Self::ADMIN, "the admin routes"),
        (Self::RESPONSE_BODIES, "the bodies of responses"),
        (Self::METADATA, "claims from Envoy's metadata"),
    ];

    /// The number that is stored in the module.
    pub fn bits(self) -> u32 {
        self.0
    }

    /// Whether this set has all of `other`.
    pub fn contains(self, other: Self) -> bool {
        self & other == other
    }

    /// This set if the condition holds, and otherwise the empty one.
    pub fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    /// What the running code has. Outside a fitted module, that is everything.
    pub(crate) fn built_in() -> Self {
        #[cfg(target_arch = "wasm32")]
        {
            #[repr(C)]
            struct Slot([u8; 20], u32);
            static SLOT: Slot = Slot(SLOT_MAGIC, Features::ALL.0);
            // The compiler must not assume that the slot still holds what it was built with.
            Self(black_box(&SLOT).1)
        }
        #[cfg(not(target_arch = "wasm32"))]
        Self::ALL
    }

    /// Why a fitted module refuses rules that need these features.
    pub(crate) fn left_out(self) -> String {
        format!(
            "this needs {self}, which this module lacks because it was fitted to other rules; \
             use the whole ratewall.wasm, or fit that again with `ratewall pack --fit`"
        )
    }
}

impl BitOr for Features {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Features {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Features {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

/// Lists the features by name, with commas.
impl fmt::Display for Features {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let present = Self::NAMES.iter().filter(|(each, _)| self.contains(*each));
        let names: Vec<_> = present.map(|(_, name)| *name).collect();
        formatter.write_str(&names.join(", "))
    }
}

macro_rules! gates {
    ($($(#[$attribute:meta])* $name:ident => $feature:ident,)*) => {$(
        #[doc = concat!("Runs code of [`Features::", stringify!($feature), "`], unless it has been removed.")]
        $(#[$attribute])*
        pub(crate) fn $name<T>(code: impl FnOnce() -> T) -> Option<T> {
            if_built_in::<{ Features::$feature.0 }, T>(code)
        }
    )*};
}

gates! {
    with_bots => BOTS,
    with_tokens => TOKENS,
    with_regex => REGEX,
    with_injection => INJECTION,
    with_request_bodies => REQUEST_BODIES,
    with_responses => RESPONSES,
    with_fleet => FLEET,
    with_admin => ADMIN,
    with_response_bodies => RESPONSE_BODIES,
    with_metadata => METADATA,
}

fn if_built_in<const BIT: u32, T>(code: impl FnOnce() -> T) -> Option<T> {
    let is_built_in = Features::built_in().contains(Features(BIT));
    is_built_in.then(|| gate::<BIT, T>(code))
}

/// Each use compiles to a function of its own that holds the mark, and is removed with the feature.
#[inline(never)]
fn gate<const BIT: u32, T>(code: impl FnOnce() -> T) -> T {
    black_box(GATE_MARK | u64::from(BIT));
    code()
}
