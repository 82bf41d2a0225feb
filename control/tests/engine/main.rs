//! Calls that are made, changed and ended through `call` and `engine` alone, with no protocol.

mod calls;
mod random;
mod rig;
