//! A minimal HTTP/1.1 server for a scraper and a health probe: one GET or HEAD on each connection.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::collector;
use crate::status::{Health, HealthState, Status};

const MAX_REQUEST_BYTES: usize = 16 << 10;
/// It bounds the whole request, and again the whole response, so that a slow client cannot keep its thread.
const TIMEOUT: Duration = Duration::from_secs(5);

const PLAIN_TEXT: &str = "text/plain; charset=utf-8";
const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";
const JSON: &str = "application/json";

const OK: &str = "200 OK";
const BAD_REQUEST: &str = "400 Bad Request";
const NOT_FOUND: &str = "404 Not Found";
const METHOD_NOT_ALLOWED: &str = "405 Method Not Allowed";
const HEADERS_TOO_LARGE: &str = "431 Request Header Fields Too Large";
const UNAVAILABLE: &str = "503 Service Unavailable";

struct Response {
    code: &'static str,
    content_type: &'static str,
    body: String,
}

impl Response {
    fn text(code: &'static str, body: impl Into<String>) -> Self {
        Self { code, content_type: PLAIN_TEXT, body: body.into() }
    }

    fn head(&self) -> String {
        format!(
            "HTTP/1.1 {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
            self.code,
            self.content_type,
            self.body.len()
        )
    }
}

/// Serves one connection. `status` is called only if the request needs it.
pub(crate) fn answer(mut stream: TcpStream, status: impl FnOnce() -> Result<Status>) -> io::Result<()> {
    let Some(request) = read_request(&mut stream)? else { return Ok(()) };
    write_response(&mut stream, respond(&request, status).as_bytes())
}

/// Reads to the end of the headers, or past the limit on their size. `None` if the client closes first.
fn read_request(stream: &mut TcpStream) -> io::Result<Option<Vec<u8>>> {
    let deadline = Instant::now() + TIMEOUT;
    let mut request = Vec::new();
    let mut buffer = [0; 2048];
    while !has_blank_line(&request) && request.len() <= MAX_REQUEST_BYTES {
        stream.set_read_timeout(Some(time_left(deadline)?))?;
        let length = stream.read(&mut buffer)?;
        if length == 0 {
            return Ok(None);
        }
        request.extend(&buffer[..length]);
    }
    Ok(Some(request))
}

fn has_blank_line(bytes: &[u8]) -> bool {
    bytes.windows(3).any(|window| window == b"\n\r\n" || window.ends_with(b"\n\n"))
}

fn write_response(stream: &mut TcpStream, mut response: &[u8]) -> io::Result<()> {
    let deadline = Instant::now() + TIMEOUT;
    while !response.is_empty() {
        stream.set_write_timeout(Some(time_left(deadline)?))?;
        let written = stream.write(response)?;
        response = &response[written..];
    }
    Ok(())
}

fn time_left(deadline: Instant) -> io::Result<Duration> {
    deadline.checked_duration_since(Instant::now()).ok_or(io::ErrorKind::TimedOut.into())
}

fn respond(request: &[u8], status: impl FnOnce() -> Result<Status>) -> String {
    let text = String::from_utf8_lossy(request);
    let request_line = text.lines().next().unwrap_or_default();
    // Splitting at `?` too parts the path from its query, which is ignored.
    let tokens: Vec<_> = request_line.split([' ', '?']).collect();

    let response = match tokens[..] {
        _ if request.len() > MAX_REQUEST_BYTES => Response::text(HEADERS_TOO_LARGE, ""),
        [method, path, .., version] if version.starts_with("HTTP/1.") => route(method, path, status),
        _ => Response::text(BAD_REQUEST, ""),
    };
    if tokens[0] == "HEAD" { response.head() } else { response.head() + &response.body }
}

fn route(method: &str, path: &str, status: impl FnOnce() -> Result<Status>) -> Response {
    if !matches!(method, "GET" | "HEAD") {
        return Response::text(METHOD_NOT_ALLOWED, "");
    }
    match path {
        "/metrics" => metrics(status()),
        "/health" => health(status()),
        _ => Response::text(NOT_FOUND, "Bluelight serves /metrics and /health.\n"),
    }
}

fn metrics(status: Result<Status>) -> Response {
    match status.and_then(|status| Ok(collector::render(status)?)) {
        Ok(body) => Response { code: OK, content_type: PROMETHEUS_TEXT, body },
        Err(error) => Response::text(UNAVAILABLE, format!("{error}\n")),
    }
}

fn health(status: Result<Status>) -> Response {
    let health = match status {
        Ok(status) => status.health,
        Err(error) => Health { state: HealthState::Failing, problems: vec![error.to_string()] },
    };
    let code = if health.state == HealthState::Failing { UNAVAILABLE } else { OK };
    Response { code, content_type: JSON, body: format!("{}\n", serde_json::json!(health)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_request_gets_its_code() {
        let long = format!("GET /health HTTP/1.1\r\nA: {}", "a".repeat(MAX_REQUEST_BYTES));
        for (request, code) in [
            ("GET /metrics?name=a?b HTTP/1.0\n\n", "200"),
            ("HEAD /health HTTP/1.1\r\nHost: a\r\n\r\n", "200"),
            ("GET / HTTP/1.1\r\n\r\n", "404"),
            ("POST /metrics HTTP/1.1\r\n\r\n", "405"),
            ("GET /metrics\r\n\r\n", "400"),
            ("\u{16}\u{3} \0 \u{FF}\n\n", "400"),
            ("", "400"),
            (&long, "431"),
        ] {
            let response = respond(request.as_bytes(), || Ok(Status::default()));
            assert_eq!(&response[9..12], code, "{request:?}");
            assert!(!request.starts_with("HEAD") || response.ends_with("\r\n\r\n"));
        }
    }

    #[test]
    fn a_silent_control_thread_is_failing() {
        let response = respond(b"GET /health HTTP/1.1\r\n\r\n", || anyhow::bail!("no answer"));
        assert!(response.starts_with("HTTP/1.1 503") && response.contains(r#""problems":["no answer"]"#), "{response}");
    }
}
