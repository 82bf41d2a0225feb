//! The slow path: H.248, contexts and admission.

mod compat;
pub mod drill;
pub mod frontend;
pub mod gateway;
pub mod priority;
mod sdp;
pub mod server;
pub mod store;

pub use self::compat::*;
