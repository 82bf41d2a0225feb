//! A codec for the messages of BICC, ITU ISUP and ANSI ISUP that a transit node needs for priority calls, and for
//! their transport in M3UA.
//!
//! Optional parameters are kept as octets, so that those which a node does not know pass through it unchanged.

mod cause;
mod codecs;
mod decode;
mod dss1;
mod encode;
mod ieps;
pub mod m3ua;
mod message;
mod mlpp;
mod number;
mod octets;

pub use cause::Cause;
pub(crate) use codecs::end_negotiation;
pub use codecs::offer_of_codecs;
pub use decode::{decode, decode_leniently};
pub use dss1::PrecedenceElement;
pub use encode::{EncodeError, encode};
pub use ieps::{IepsInformation, IepsLevel, Origin, OriginPlan};
pub use message::{Body, Category, Cic, Iam, Message, Parameter, Variant};
pub use mlpp::{Domain, LookAhead, MlppLevel, NetworkIdentity, Precedence};
pub use number::PartyNumber;
pub use octets::DecodeError;

/// A fuzzer's entry point: runs every decoder on `bytes`, and checks that what it decodes survives a round trip.
#[doc(hidden)]
pub fn fuzz(bytes: &[u8]) {
    for variant in [Variant::Bicc, Variant::Itu, Variant::Ansi] {
        let _ = decode(bytes, variant);
        let Ok(mut message) = decode_leniently(bytes, variant) else { continue };
        if let Ok(written) = encode(&message, variant) {
            assert_eq!(decode_leniently(&written, variant).as_ref(), Ok(&message));
        }
        end_negotiation(&mut message);
    }
    if let Ok(element) = PrecedenceElement::decode(bytes) {
        assert_eq!(PrecedenceElement::decode(&element.encode()), Ok(element));
    }
    m3ua::read_sctp(bytes);
}
