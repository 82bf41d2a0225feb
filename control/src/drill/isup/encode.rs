//! Writing a message.

use super::{Body, Message, Variant};

/// Speech at 64 kbit/s in G.711 µ-law, for an ANSI IAM made from one of another variant.
const SPEECH: &[u8] = &[0x80, 0x90, 0xA2];

/// Why a message cannot be written in a variant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// See [`Variant::highest_cic`].
    #[error("its CIC is too large for the variant")]
    Cic,
    /// Lengths and pointers have one octet.
    #[error("a parameter is too long")]
    Length,
    /// The type has no optional part, or a parameter has the code that ends it.
    #[error("it cannot hold its optional parameters")]
    Optional,
}

/// Writes a message from its CIC on.
pub fn encode(message: &Message, variant: Variant) -> Result<Vec<u8>, EncodeError> {
    let Message { cic, body, optional } = message;
    if *cic > variant.highest_cic() {
        return Err(EncodeError::Cic);
    }
    let has_optional_part = body.has_optional_part(variant);
    if optional.iter().any(|parameter| parameter.code == 0 || !has_optional_part) {
        return Err(EncodeError::Optional);
    }
    let mut out = cic.0.to_le_bytes()[..variant.cic_octets()].to_vec();
    out.push(body.code());
    let variable = write_fixed_part(&mut out, body, variant);

    let pointers = out.len();
    out.resize(pointers + variable.len() + usize::from(has_optional_part), 0);
    for (pointer, value) in (pointers..).zip(&variable) {
        out[pointer] = octet(out.len() - pointer)?;
        write_counted(&mut out, value)?;
    }
    if !optional.is_empty() {
        let pointer = pointers + variable.len();
        out[pointer] = octet(out.len() - pointer)?;
        for parameter in optional {
            out.push(parameter.code);
            write_counted(&mut out, &parameter.value)?;
        }
        out.push(0);
    }
    Ok(out)
}

/// Returns the mandatory parameters of variable length.
fn write_fixed_part(out: &mut Vec<u8>, body: &Body, variant: Variant) -> Vec<Vec<u8>> {
    match body {
        Body::Iam(iam) => {
            out.extend([iam.connection, iam.forward[0], iam.forward[1], iam.category.0]);
            if variant == Variant::Ansi {
                let user_service = if iam.user_service.is_empty() { SPEECH } else { &iam.user_service };
                return vec![user_service.into(), iam.called.write()];
            }
            out.push(iam.medium);
            return vec![iam.called.write()];
        }
        Body::Rel(cause) => return vec![cause.octets().into()],
        Body::Cot(octet) | Body::Cpg(octet) => out.push(*octet),
        Body::Acm(indicators) => out.extend(indicators),
        Body::Other(_, octets) => out.extend(octets),
        Body::Anm | Body::Rlc | Body::Apm => {}
    }
    Vec::new()
}

fn write_counted(out: &mut Vec<u8>, value: &[u8]) -> Result<(), EncodeError> {
    out.push(octet(value.len())?);
    out.extend(value);
    Ok(())
}

fn octet(number: usize) -> Result<u8, EncodeError> {
    number.try_into().map_err(|_| EncodeError::Length)
}
