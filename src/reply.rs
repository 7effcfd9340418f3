//! A local reply: a response that the filter sends itself, instead of forwarding the request.

/// A response from the filter.
#[derive(Clone, Debug, Default)]
pub struct Reply {
    /// The HTTP status.
    pub status: u16,
    /// Names, in lower case, and values.
    pub headers: Vec<(String, String)>,
    /// The body, which may be empty.
    pub body: Vec<u8>,
    /// The gRPC status, if the client is a gRPC caller.
    pub grpc_status: Option<u8>,
    /// Whether the body is only a message, which a gateway may put into its own error format.
    pub is_message: bool,
}

impl Reply {
    /// A reply with no headers and no body.
    pub(crate) fn new(status: u16) -> Self {
        Self {
            status,
            ..Self::default()
        }
    }

    /// The content type of a body that must reach the client as it is. `None` for a mere message.
    pub fn document_type(&self) -> Option<&str> {
        let is_document = !self.body.is_empty() && !self.is_message;
        self.header_value("content-type").filter(|_| is_document)
    }

    /// Adds a header, beside any of the same name.
    pub(crate) fn header(mut self, name: &str, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Sets the body, and adds its `Content-Type`.
    pub(crate) fn body(mut self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self.header("content-type", content_type)
    }

    /// Adds a header, unless there is one of that name.
    pub(crate) fn default_header(&mut self, name: &str, value: &str) {
        if self.header_value(name).is_none() {
            self.headers.push((name.into(), value.into()));
        }
    }

    /// Makes one line of text the body.
    pub(crate) fn set_message(&mut self, line: &str) {
        self.body = [line, "\n"].concat().into();
        self.is_message = true;
        self.default_header("content-type", "text/plain; charset=utf-8");
    }

    /// The first value of a header.
    pub(crate) fn header_value(&self, name: &str) -> Option<&str> {
        let header = self.headers.iter().find(|(found, _)| found == name);
        header.map(|(_, value)| value.as_str())
    }
}
