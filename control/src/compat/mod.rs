//! The paths and names of earlier releases. Nothing else in the crate uses them.

pub use crate::drill::{isup, mgc};
pub use crate::frontend::{follow, h248};
pub use crate::store as state;
