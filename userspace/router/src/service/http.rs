//! As much HTTP as scrapers and health checks need: one GET or HEAD on each connection.

use httparse::Status;

use super::connection::{Connection, State};

/// The most bytes in a request's line and headers.
pub(super) const MAX_HEAD: usize = 16 * 1024;
const MAX_HEADERS: usize = 100;

/// Takes the path of the request once all of it has arrived, or else refuses it.
pub(super) fn next_path(connection: &mut Connection) -> Option<String> {
    if !connection.is_listening() || connection.input.is_empty() {
        return None;
    }
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    let parsed = request.parse(&connection.input);
    let asked = if request.method == Some("HEAD") { State::AskedForHead } else { State::Asked };
    let outcome = match (parsed, request.method, request.path) {
        (Ok(Status::Complete(_)), Some("GET" | "HEAD"), Some(target)) => {
            Ok(target.split_once('?').map_or(target, |(path, _)| path).to_owned())
        }
        (Ok(Status::Complete(_)), ..) => Err(405),
        (Err(httparse::Error::TooManyHeaders), ..) => Err(431),
        (Ok(Status::Partial), ..) if connection.is_input_full() => Err(431),
        (Ok(Status::Partial), ..) if !connection.ended => return None,
        _ => Err(400),
    };
    connection.state = asked;
    if let Err(status) = outcome {
        respond(connection, status, "text/plain", format!("{}\n", reason(status)).as_bytes());
    }
    outcome.ok()
}

pub(super) fn respond(connection: &mut Connection, status: u16, content_type: &str, body: &[u8]) {
    let sent_body = match connection.state {
        State::Asked => body,
        State::AskedForHead => &[],
        _ => return,
    };
    let head = format!(
        "HTTP/1.1 {status} {}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n",
        reason(status),
        body.len(),
    );
    connection.finish(&[head.as_bytes(), sent_body].concat());
}

fn reason(status: u16) -> &'static str {
    match status {
        200 => "OK",
        400 => "Bad Request",
        404 => "Not Found",
        405 => "Method Not Allowed",
        431 => "Request Header Fields Too Large",
        500 => "Internal Server Error",
        503 => "Service Unavailable",
        _ => "",
    }
}
