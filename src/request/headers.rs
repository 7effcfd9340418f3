//! A request's headers, in the order in which they came.

/// Kept in the layout that a host hands over, so that reading them copies nothing: a count, the
/// lengths of each name and value (all little-endian `u32`), then the texts, each with a NUL after it.
#[derive(Clone, Debug, Default)]
pub struct Headers(Vec<u8>);

impl Headers {
    /// Names are put in lower case, as Envoy puts them.
    pub fn new<N: AsRef<[u8]>, V: AsRef<[u8]>>(pairs: &[(N, V)]) -> Self {
        Self::from_pairs(
            pairs
                .iter()
                .map(|(name, value)| (name.as_ref(), value.as_ref())),
        )
    }

    /// As [`Headers::new`].
    pub fn from_pairs<'a>(
        pairs: impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone,
    ) -> Self {
        let lengths = pairs.clone().map(|(name, value)| [name.len(), value.len()]);
        let size: usize = lengths.clone().flatten().map(|length| length + 5).sum();
        let mut bytes = Vec::with_capacity(4 + size);
        for number in std::iter::once(pairs.len()).chain(lengths.flatten()) {
            bytes.extend((number as u32).to_le_bytes());
        }
        for (name, value) in pairs {
            bytes.extend(name.iter().map(u8::to_ascii_lowercase));
            bytes.push(0);
            bytes.extend_from_slice(value);
            bytes.push(0);
        }
        Self(bytes)
    }

    /// Bytes that break the layout end the list.
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }

    /// The bytes in the host's layout.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The bytes of all names and values, which is how Envoy measures headers.
    pub fn text_size(&self) -> usize {
        let (lengths, texts) = self.halves().unwrap_or_default();
        texts.len().saturating_sub(lengths.len() / 4)
    }

    /// Every header, with `:authority` under the name `host`.
    fn all(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.pairs().map(|(name, value)| match name {
            b":authority" => (&b"host"[..], value),
            _ => (name, value),
        })
    }

    /// Every header and pseudo-header, as it was given.
    pub fn pairs(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let (lengths, mut texts) = self.halves().unwrap_or_default();
        let mut next_text = move |length: &[u8; 4]| {
            let (text, rest) = texts.split_at_checked(u32::from_le_bytes(*length) as usize)?;
            texts = rest.get(1..)?;
            Some(text)
        };
        let (pairs, _) = lengths.as_chunks::<4>().0.as_chunks::<2>();
        pairs
            .iter()
            .map_while(move |[name, value]| Some((next_text(name)?, next_text(value)?)))
    }

    fn halves(&self) -> Option<(&[u8], &[u8])> {
        let (count, rest) = self.0.split_first_chunk()?;
        rest.split_at_checked((u32::from_le_bytes(*count) as usize).checked_mul(8)?)
    }

    /// The headers that rules see. As in AWS, HTTP/2's pseudo-headers are not among them.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.all().filter(|(name, _)| !name.starts_with(b":"))
    }

    /// The headers that an origin may take for this one: CGI and similar interfaces read `a_b` as `a-b`.
    pub(crate) fn alike<'a>(&'a self, name: &str) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let dashed = |byte: &u8| if *byte == b'_' { b'-' } else { *byte };
        let name = name.as_bytes();
        self.all().filter(move |(found, _)| {
            found.len() == name.len() && found.iter().map(dashed).eq(name.iter().map(dashed))
        })
    }

    /// The status, if these are a response's headers.
    pub(crate) fn status(&self) -> Option<u16> {
        let digits = self.values(":status").next()?;
        str::from_utf8(digits).ok()?.parse().ok()
    }

    /// Each value of a header or pseudo-header, whose name is given in lower case.
    pub fn values<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        self.all()
            .filter(move |(found, _)| *found == name.as_bytes())
            .map(|(_, value)| value)
    }
}
