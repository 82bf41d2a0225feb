//! The Session Description Protocol (RFC 4566): what a party says about the media that it receives.

mod codec;
mod description;
mod error;
mod fields;
mod rewrite;
pub(crate) mod session;

pub(crate) use self::codec::PacketTime;
pub use self::description::Description;
pub use self::error::SdpError;
pub(crate) use self::fields::Choice;
