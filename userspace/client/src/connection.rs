//! Lines of JSON on a Unix socket.

use std::{
    io::{self, BufRead, BufReader, ErrorKind, Read, Write},
    os::unix::net::UnixStream,
    path::{Path, PathBuf},
    time::Duration,
};

use serde::{Deserialize, de::DeserializeOwned};

use crate::{Error, Event, MAX_RESPONSE, Request, Response};

/// Anything that the router sends.
#[derive(Deserialize)]
#[serde(untagged, expecting = "neither a reply nor an event")]
pub(crate) enum Incoming {
    Event(Event),
    Response(Response),
}

#[derive(Debug)]
pub(crate) struct Connection {
    path: PathBuf,
    reader: BufReader<UnixStream>,
    timeout: Option<Duration>,
    /// The line so far, which must outlive a timeout.
    line: Vec<u8>,
}

impl Connection {
    pub fn open(path: &Path, timeout: Duration) -> Result<Self, Error> {
        let stream = UnixStream::connect(path).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => Error::NotRunning(path.into()),
            ErrorKind::PermissionDenied => Error::Denied(path.into()),
            _ => Error::Io(path.into(), error),
        })?;
        let mut connection =
            Self { path: path.into(), reader: BufReader::new(stream), timeout: None, line: Vec::new() };
        connection.set_timeout(Some(timeout))?;
        Ok(connection)
    }

    pub fn set_timeout(&mut self, timeout: Option<Duration>) -> Result<(), Error> {
        // To the kernel, zero means for ever.
        self.timeout = timeout.map(|timeout| timeout.max(Duration::from_micros(1)));
        let stream = self.reader.get_ref();
        stream
            .set_read_timeout(self.timeout)
            .and_then(|()| stream.set_write_timeout(self.timeout))
            .map_err(|error| self.explain(error))
    }

    pub fn send(&mut self, request: &Request) -> Result<(), Error> {
        let mut line = serde_json::to_vec(request).expect("requests are plain data");
        line.push(b'\n');
        self.reader.get_ref().write_all(&line).map_err(|error| self.explain(error))
    }

    pub fn receive<T: DeserializeOwned>(&mut self) -> Result<T, Error> {
        let room = (MAX_RESPONSE - self.line.len()) as u64;
        let read = self.reader.by_ref().take(room).read_until(b'\n', &mut self.line);
        read.map_err(|error| self.explain(error))?;
        let line = std::mem::take(&mut self.line);
        match line.last() {
            Some(b'\n') => serde_json::from_slice(&line).map_err(|error| Error::Protocol(error.to_string())),
            _ if line.len() == MAX_RESPONSE => Err(Error::Protocol("a line is too long".into())),
            _ => Err(Error::Closed),
        }
    }

    fn explain(&self, error: io::Error) -> Error {
        match (error.kind(), self.timeout) {
            (ErrorKind::WouldBlock | ErrorKind::TimedOut, Some(timeout)) => Error::Timeout(timeout),
            (ErrorKind::BrokenPipe | ErrorKind::ConnectionReset, _) => Error::Closed,
            _ => Error::Io(self.path.clone(), error),
        }
    }
}

/// The error for a reply that is not the one asked for.
pub(crate) fn unexpected(response: Response) -> Error {
    match response {
        Response::Error { message } => Error::Refused(message),
        _ => Error::Protocol("it answers another request".into()),
    }
}
