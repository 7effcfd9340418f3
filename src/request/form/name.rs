//! Which spellings of a field's name some framework takes for the same field.

use crate::request::encoding::to_utf8;

/// A field's name in its plain form: lower case, with a dot between the steps of a path.
pub(super) struct FieldName(Vec<u8>);

impl FieldName {
    pub(super) fn new(name: &[u8]) -> FieldName {
        FieldName(plain(name))
    }

    /// Where [`enter`] starts.
    pub(super) fn path(&self) -> &[u8] {
        &self.0
    }

    /// Whether a form's decoded field name stands for this field.
    pub(super) fn is(&self, name: &[u8]) -> bool {
        // PHP ends a name at a NUL.
        let before_nul = name.split(|&byte| byte == 0).next().unwrap_or_default();
        let text = to_utf8(name);
        self.is_spelled(&text) || (*before_nul != *text && self.is_spelled(before_nul))
    }

    fn is_spelled(&self, name: &[u8]) -> bool {
        let name = plain(name);
        let Some((start, rest)) = name.split_at_checked(self.0.len()) else {
            return false;
        };
        // PHP reads dots, spaces and a lone bracket as underscores.
        let same = |(&sent, &wanted): (&u8, &u8)| {
            sent == wanted || (wanted == b'_' && matches!(sent, b'.' | b' '))
        };
        start.iter().zip(&self.0).all(same)
            && match rest {
                [] | [b'.', b'$', ..] => true,
                [b'.', index @ ..] => index
                    .iter()
                    .all(|byte| byte.is_ascii_digit() || *byte == b'.'),
                _ => false,
            }
    }
}

/// What is left of `path` inside the JSON member `key`, if that member lies on it.
pub(super) fn enter<'p>(path: &'p [u8], key: &[u8]) -> Option<&'p [u8]> {
    if path.is_empty() {
        // A query operator, as in {"user": {"$eq": "ann"}}. Other members could be a password.
        return key.starts_with(b"$").then_some(path);
    }
    match path.strip_prefix(&*plain(key))? {
        [b'.', rest @ ..] | rest @ [] => Some(rest),
        _ => None,
    }
}

/// Turns `User[name][]` into `user.name`.
fn plain(name: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(name.len());
    let mut rest = name.trim_ascii();
    loop {
        let (byte, tail) = match rest {
            // Go, Java and .NET fold these onto ASCII letters when they ignore case: long s, Kelvin, Turkish i.
            [0xC5, 0xBF, tail @ ..] => (b's', tail),
            [0xE2, 0x84, 0xAA, tail @ ..] => (b'k', tail),
            [0xC4, 0xB0 | 0xB1, tail @ ..] => (b'i', tail),
            [b'[' | b']', tail @ ..] => (b'.', tail),
            [byte, tail @ ..] => (byte.to_ascii_lowercase(), tail),
            [] => break,
        };
        if byte != b'.' || out.last().is_some_and(|&last| last != b'.') {
            out.push(byte);
        }
        rest = tail;
    }
    out.pop_if(|last| *last == b'.');
    out
}
