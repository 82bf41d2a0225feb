//! Why a session description is refused.

/// Why a session description is refused. Each variant holds the line at fault.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages explain the variants")]
pub enum SdpError {
    #[error("{fault} in `{line}`")]
    Malformed { fault: &'static str, line: String },
    #[error("only UDP is carried, not `{line}`")]
    UnsupportedTransport { line: String },
    #[error("only IP is carried, not `{line}`")]
    UnsupportedNetwork { line: String },
}

impl SdpError {
    pub(super) fn malformed(line: &str, fault: &'static str) -> Self {
        Self::Malformed { fault, line: line.into() }
    }
}
