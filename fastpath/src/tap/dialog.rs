//! How far a priority dialog has come, which decides how long workers remember its Call-ID.

use std::time::Duration;

use super::scan::{Glimpse, Method};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Ringing,
    Answered,
    /// Refused or cancelled. A retry, another fork or a crossing answer may still come.
    Failed,
    Closed,
}

impl Stage {
    pub(super) fn from_note(note: u8) -> Self {
        [Self::Ringing, Self::Answered, Self::Failed].get(usize::from(note)).copied().unwrap_or(Self::Closed)
    }

    pub(super) fn lifetime(self) -> Duration {
        match self {
            // Longer than a proxy waits (RFC 3261, Timer C).
            Self::Ringing => Duration::from_secs(200),
            Self::Answered => Duration::from_secs(24 * 3600),
            // A fork that still rings says so every minute (RFC 3261 section 13.3.1.1).
            Self::Failed => Duration::from_secs(64),
            Self::Closed => super::RETRANSMISSIONS,
        }
    }

    /// The stage that `message` begins or renews, if any. `is_claim` says that it makes a claim that counts.
    pub(super) fn after(before: Option<Self>, message: &Glimpse<'_>, is_claim: bool) -> Option<Self> {
        match (before, message.method, message.status) {
            (Some(Self::Closed), Method::Invite, None) if is_claim => Some(Self::Ringing),
            (Some(Self::Closed), ..) => None,
            (_, Method::Bye, _) => Some(Self::Closed),
            // A re-INVITE that fails leaves its call as it was.
            (Some(Self::Answered), ..) => is_claim.then_some(Self::Answered),
            (_, Method::Invite, Some(200..300)) => Some(Self::Answered),
            (_, Method::Invite, Some(..200)) => Some(Self::Ringing),
            (Some(Self::Ringing), Method::Invite, Some(_)) | (Some(Self::Ringing), Method::Cancel, None) => {
                Some(Self::Failed)
            }
            // The ACK of a failure repeats the claim, and revives nothing.
            (None, ..) | (_, Method::Invite, None) => is_claim.then_some(Self::Ringing),
            _ => None,
        }
    }
}
