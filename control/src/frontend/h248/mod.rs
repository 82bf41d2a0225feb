//! H.248.1 (Megaco), versions 1 to 3.

pub(crate) mod association;
mod codec;

pub use self::codec::*;
