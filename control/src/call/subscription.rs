//! What a leg's controller has asked to be told.

use std::any::Any;
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

/// The events that a leg's controller has asked for.
#[derive(Debug)]
pub(crate) struct Subscription {
    /// How often the engine reports that the leg still exists, so that a controller finds legs that it has forgotten.
    pub(crate) heartbeat_period: Option<Duration>,
    /// The request itself, which only the front end that made it understands.
    pub(crate) request: Box<dyn EventRequest>,
}

impl Subscription {
    /// The request, if it is of the caller's own type.
    pub(crate) fn request_as<T: EventRequest>(&self) -> Option<&T> {
        let request: &dyn Any = &*self.request;
        request.downcast_ref()
    }
}

/// A request for events, in the terms of one protocol.
pub(crate) trait EventRequest: Any + Debug + Send + Sync + UnwindSafe + RefUnwindSafe {
    /// The form in which the store keeps it.
    fn text(&self) -> &str;
}
