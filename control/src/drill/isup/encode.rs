//! The message encoder, which lays out the same parts that the decoder reads (Q.763 clause 1).

use super::{Body, Message, Parameter, Variant};

/// The user service information for speech at 64 kbit/s in G.711 µ-law. An ANSI IAM that has none gets this.
const SPEECH: &[u8] = &[0x80, 0x90, 0xA2];

/// Why a message cannot be written in a variant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// The CIC is above [`Variant::highest_cic`].
    #[error("its CIC is too large for the variant")]
    Cic,
    /// A length or a pointer does not fit in its one octet.
    #[error("a parameter is too long")]
    Length,
    /// The type has no optional part, or a parameter has the code that ends it.
    #[error("it cannot hold its optional parameters")]
    Optional,
}

/// Encodes a message from its CIC on.
pub fn encode(message: &Message, variant: Variant) -> Result<Vec<u8>, EncodeError> {
    let Message { cic, body, optional } = message;
    if *cic > variant.highest_cic() {
        return Err(EncodeError::Cic);
    }
    let has_optional_part = body.has_optional_part(variant);
    let has_end_code = optional.iter().any(|parameter| parameter.code == Parameter::END_OF_OPTIONAL);
    if has_end_code || (!optional.is_empty() && !has_optional_part) {
        return Err(EncodeError::Optional);
    }

    let mut out = cic.0.to_le_bytes()[..variant.cic_len()].to_vec();
    out.push(body.code());
    write_fixed_part(&mut out, body, variant);

    // Every pointer starts as zero, which for the optional part means that there is none.
    let variable = variable_parameters(body, variant);
    let first_pointer = out.len();
    let pointer_count = variable.len() + usize::from(has_optional_part);
    out.resize(first_pointer + pointer_count, 0);
    for (index, value) in variable.iter().enumerate() {
        point_to_end(&mut out, first_pointer + index)?;
        write_length_prefixed(&mut out, value)?;
    }
    if !optional.is_empty() {
        point_to_end(&mut out, first_pointer + variable.len())?;
        for parameter in optional {
            out.push(parameter.code);
            write_length_prefixed(&mut out, &parameter.value)?;
        }
        out.push(Parameter::END_OF_OPTIONAL);
    }
    Ok(out)
}

fn write_fixed_part(out: &mut Vec<u8>, body: &Body, variant: Variant) {
    match body {
        Body::Iam(iam) => {
            out.push(iam.connection);
            out.extend(iam.forward);
            out.push(iam.category.0);
            if variant != Variant::Ansi {
                out.push(iam.medium);
            }
        }
        Body::Cot(octet) | Body::Cpg(octet) => out.push(*octet),
        Body::Acm(indicators) => out.extend(indicators),
        Body::Other(_, octets) => out.extend(octets),
        Body::Anm | Body::Rel(_) | Body::Rlc | Body::Apm => {}
    }
}

/// The values of the mandatory parameters of variable length.
fn variable_parameters(body: &Body, variant: Variant) -> Vec<Vec<u8>> {
    match body {
        Body::Iam(iam) if variant == Variant::Ansi => {
            let user_service = if iam.user_service.is_empty() { SPEECH } else { &iam.user_service };
            vec![user_service.into(), iam.called.write()]
        }
        Body::Iam(iam) => vec![iam.called.write()],
        Body::Rel(cause) => vec![cause.octets().into()],
        _ => Vec::new(),
    }
}

/// Makes the pointer at `pointer_offset` lead to whatever is appended next.
fn point_to_end(out: &mut [u8], pointer_offset: usize) -> Result<(), EncodeError> {
    out[pointer_offset] = to_octet(out.len() - pointer_offset)?;
    Ok(())
}

fn write_length_prefixed(out: &mut Vec<u8>, value: &[u8]) -> Result<(), EncodeError> {
    out.push(to_octet(value.len())?);
    out.extend(value);
    Ok(())
}

fn to_octet(number: usize) -> Result<u8, EncodeError> {
    number.try_into().map_err(|_| EncodeError::Length)
}
