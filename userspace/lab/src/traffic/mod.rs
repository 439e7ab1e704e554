//! Traffic made by this process, from sockets opened inside namespaces.

mod flow;
mod ledger;
mod packet;
mod ping;
mod transfer;

pub use flow::{Flow, RunningFlow};
pub use ledger::{Fate, FlowReport};
pub use packet::{PacketSocket, ethernet};
pub use ping::{Pong, ping};
pub use transfer::{Transfer, transfer};
