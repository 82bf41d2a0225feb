//! A small state machine for each SIP dialog with a priority. Its state decides how long workers remember the Call-ID.

use std::time::Duration;

use super::cache::{CacheKey, ExpiringCache};
use super::scan::{Method, SipSummary};
use crate::Time;

/// How long a message may be retransmitted (RFC 3261, 64 × T1).
pub(super) const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(32);

/// Updates the state of the dialog that `message` belongs to. True if the message makes a claim that counts, or `cache`
/// holds its dialog.
pub(super) fn track(
    cache: &ExpiringCache,
    now: Time,
    call_id: CacheKey,
    message: &SipSummary<'_>,
    has_permitted_claim: bool,
) -> bool {
    // Only a request's claim counts: a response may echo the header of a caller that is not trusted.
    let is_claim = has_permitted_claim && message.status.is_none();
    let before = cache.get(now, call_id).map(DialogState::from_bits);
    if !is_claim && before.is_none() {
        return false;
    }
    if !message.call_id.is_empty()
        && let Some(state) = DialogState::after(before, message, is_claim)
    {
        cache.insert(now, call_id, state as u8, state.lifetime());
    }
    true
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum DialogState {
    Ringing,
    Answered,
    /// Refused or cancelled. A retry, another fork or a crossing answer may still come.
    Failed,
    Closed,
}

impl DialogState {
    /// Undoes `as u8`.
    fn from_bits(bits: u8) -> Self {
        match bits {
            0 => Self::Ringing,
            1 => Self::Answered,
            2 => Self::Failed,
            _ => Self::Closed,
        }
    }

    fn lifetime(self) -> Duration {
        match self {
            // Longer than a proxy waits (RFC 3261, Timer C).
            Self::Ringing => Duration::from_secs(200),
            Self::Answered => Duration::from_secs(24 * 3600),
            // A fork that still rings says so every minute (RFC 3261 section 13.3.1.1).
            Self::Failed => Duration::from_secs(64),
            Self::Closed => TRANSACTION_TIMEOUT,
        }
    }

    /// The state that `message` begins or renews, if any. `is_claim` says that it makes a claim that counts.
    fn after(before: Option<Self>, message: &SipSummary<'_>, is_claim: bool) -> Option<Self> {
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
