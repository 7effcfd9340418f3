//! Finds the scalars in JSON that comes in pieces, and keeps none of it but the path to the present one.
//!
//! It takes any number of documents in a row, and does not validate them: they come from the origin.

/// Deeper values are passed over.
const MAX_DEPTH: usize = 32;
/// So are longer names and scalars.
const MAX_TOKEN_BYTES: usize = 512;

/// Gets a scalar's JSON pointer, and the scalar as it is written.
pub(super) type Found<'a> = &'a mut dyn FnMut(&[u8], &[u8]);

#[derive(Default)]
pub(super) struct Scanner {
    pointer: Vec<u8>,
    containers: Vec<Container>,
    /// How many further containers are open, beyond [`MAX_DEPTH`].
    excess_depth: usize,
    /// The present name or scalar, up to one byte too many.
    token: Vec<u8>,
    place: Place,
}

struct Container {
    /// The length of its own pointer.
    start: usize,
    /// For an array, the index of the present item.
    index: Option<u64>,
    expects_name: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    OutsideString,
    InString,
    AfterBackslash,
}

impl Scanner {
    pub(super) fn feed(&mut self, mut bytes: &[u8], found: Found) {
        loop {
            if self.place == Place::InString {
                let plain = memchr::memchr2(b'"', b'\\', bytes).unwrap_or(bytes.len());
                self.keep(bytes.split_off(..plain).unwrap_or_default());
            }
            let Some(&byte) = bytes.split_off_first() else {
                return;
            };
            match (self.place, byte) {
                (Place::OutsideString, b'"') => {
                    self.end_token(found);
                    self.keep(b"\"");
                    self.place = Place::InString;
                }
                (Place::OutsideString, b'{' | b'[' | b'}' | b']' | b',' | b':' | ..=b' ') => {
                    self.end_token(found);
                    self.punctuation(byte);
                }
                (Place::OutsideString, _) => self.keep(&[byte]),
                (Place::InString, b'"') => {
                    self.keep(b"\"");
                    self.end_token(found);
                    self.place = Place::OutsideString;
                }
                (place, _) => {
                    self.keep(&[byte]);
                    self.place = if place == Place::InString {
                        Place::AfterBackslash
                    } else {
                        Place::InString
                    };
                }
            }
        }
    }

    /// Ends a document, whether or not it was complete.
    pub(super) fn finish(&mut self, found: Found) {
        if self.place == Place::OutsideString {
            self.end_token(found);
        }
        *self = Self::default();
    }

    fn keep(&mut self, bytes: &[u8]) {
        let room = (MAX_TOKEN_BYTES + 1).saturating_sub(self.token.len());
        self.token.extend(bytes.iter().take(room));
    }

    fn end_token(&mut self, found: Found) {
        match self.containers.last_mut() {
            _ if self.token.is_empty() || self.excess_depth > 0 => {}
            Some(object) if object.expects_name => {
                object.expects_name = false;
                // A name that was cut is no JSON, and becomes one that no pointer has.
                let name = serde_json::from_slice::<String>(&self.token);
                let name = name.map_or("~".into(), |it| it.replace('~', "~0").replace('/', "~1"));
                self.pointer.truncate(object.start);
                self.pointer.push(b'/');
                self.pointer.extend(name.bytes());
            }
            _ if self.token.len() <= MAX_TOKEN_BYTES => found(&self.pointer, &self.token),
            _ => {}
        }
        self.token.clear();
    }

    fn punctuation(&mut self, byte: u8) {
        match byte {
            b'{' | b'[' if self.containers.len() == MAX_DEPTH => {
                self.excess_depth = self.excess_depth.saturating_add(1)
            }
            b'}' | b']' if self.excess_depth > 0 => self.excess_depth -= 1,
            b'{' | b'[' => {
                self.containers.push(Container {
                    start: self.pointer.len(),
                    index: (byte == b'[').then_some(0),
                    expects_name: false,
                });
                self.begin_item();
            }
            b'}' | b']' => self
                .pointer
                .truncate(self.containers.pop().map_or(0, |it| it.start)),
            b',' if self.excess_depth == 0 => {
                if let Some(Container {
                    index: Some(index), ..
                }) = self.containers.last_mut()
                {
                    *index += 1;
                }
                self.begin_item();
            }
            _ => {}
        }
    }

    fn begin_item(&mut self) {
        if let Some(container) = self.containers.last_mut() {
            self.pointer.truncate(container.start);
            match container.index {
                Some(index) => self.pointer.extend(format!("/{index}").bytes()),
                None => container.expects_name = true,
            }
        }
    }
}
