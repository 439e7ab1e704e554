//! What can go wrong.

use std::{io, path::PathBuf, time::Duration};

/// Why a call failed. Each message is complete in itself.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Nothing listens on this socket.
    #[error(
        "no router is listening on {0:?}\nstart one with `asnp run --interface IF --address CIDR`, or name \
         its socket in ASNP_CONTROL"
    )]
    NotRunning(PathBuf),
    /// This socket belongs to another user.
    #[error("no permission to use {0:?}: run as the router's user, which is usually root")]
    Denied(PathBuf),
    /// The router said nothing for this long.
    #[error("the router said nothing for {0:?}: check that it is neither stopped nor overloaded")]
    Timeout(Duration),
    /// The router hung up.
    #[error("the router closed the connection: check that it is still running")]
    Closed,
    /// The request breaks a limit, and was not sent.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// The router refused the request, for this reason.
    #[error("{0}")]
    Refused(String),
    /// The peer sent something that the protocol does not allow.
    #[error("cannot understand the answer ({0}): check that the socket belongs to an asnp router")]
    Protocol(String),
    /// The socket failed in some other way.
    #[error("cannot use the control socket {0:?}: {1}")]
    Io(PathBuf, io::Error),
}

/// A request that no router would accept.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(String);

impl Invalid {
    pub(crate) fn unless(holds: bool, message: std::fmt::Arguments<'_>) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self(message.to_string())) }
    }
}
