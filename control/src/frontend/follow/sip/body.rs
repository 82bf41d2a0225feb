//! The session description in a body, which may have several parts (RFC 5621).

use super::headers::{Headers, parameter};

const DEEPEST: usize = 3;

pub(super) fn find_sdp<'a>(content_type: Option<&str>, body: &'a str) -> Option<&'a str> {
    search(content_type, body, 0)
}

fn search<'a>(content_type: Option<&str>, body: &'a str, depth: usize) -> Option<&'a str> {
    let Some(content_type) = content_type else { return Some(body).filter(|body| body.starts_with("v=0")) };
    let (kind, subtype) = content_type.split(';').next()?.split_once('/')?;
    if subtype.trim_ascii().eq_ignore_ascii_case("sdp") {
        return Some(body).filter(|body| !body.trim_ascii().is_empty());
    }
    if !kind.trim_ascii().eq_ignore_ascii_case("multipart") || depth == DEEPEST {
        return None;
    }
    let delimiter = format!("--{}", parameter(content_type, "boundary")?);
    body.split(&delimiter).skip(1).find_map(|part| {
        let mut headers = Headers::new(part.split_once('\n')?.1);
        let content_type = headers.by_ref().filter(|header| header.is("Content-Type", "c")).last();
        search(content_type.map(|header| header.value), headers.body()?, depth + 1)
    })
}
