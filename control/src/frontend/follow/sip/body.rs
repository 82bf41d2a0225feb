//! Finds the session description in a message's body, which may be nested MIME multipart (RFC 5621).

use super::headers::{CONTENT_TYPE, Headers, parameter};

/// How many multipart bodies may be nested.
const MAX_DEPTH: usize = 3;

/// The first session description in `body`.
pub(super) fn find_sdp<'a>(content_type: Option<&str>, body: &'a str) -> Option<&'a str> {
    search(content_type, body, 0)
}

fn search<'a>(content_type: Option<&str>, body: &'a str, depth: usize) -> Option<&'a str> {
    let Some(content_type) = content_type else {
        // A body without a type counts if it begins as SDP does.
        return body.starts_with("v=0").then_some(body);
    };
    let media_type = content_type.split(';').next()?;
    let (main_type, subtype) = media_type.split_once('/')?;
    if subtype.trim_ascii().eq_ignore_ascii_case("sdp") {
        let is_blank = body.trim_ascii().is_empty();
        return if is_blank { None } else { Some(body) };
    }
    if !main_type.trim_ascii().eq_ignore_ascii_case("multipart") || depth == MAX_DEPTH {
        return None;
    }
    let delimiter = format!("--{}", parameter(content_type, "boundary")?);
    // What precedes the first delimiter is the preamble.
    body.split(&delimiter).skip(1).find_map(|part| search_part(part, depth + 1))
}

/// `part` begins with the rest of its delimiter's line.
fn search_part(part: &str, depth: usize) -> Option<&str> {
    let (_, part) = part.split_once('\n')?;
    let mut headers = Headers::new(part);
    let mut content_type = None;
    for header in &mut headers {
        if header.is(CONTENT_TYPE) {
            content_type = Some(header.value);
        }
    }
    search(content_type, headers.body()?, depth)
}
