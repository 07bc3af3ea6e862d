//! QUIC transport between validators.
//!
//! Each pair of validators keeps one connection, authenticated by their identity keys, with one
//! ordered stream of frames for each [`Channel`]. Frames can be lost when a connection ends or a
//! queue is full, so a caller re-sends its state on [`Inbox::connected`].
//!
//! [`Network`] is the sending handle. [`Driver`] does the I/O and reports to an [`Inbox`].

mod budget;
mod channel;
mod driver;
mod error;
mod handshake;
mod link;
mod metrics;
mod network;
mod pinning;
mod quic;
mod refusal;
mod session;
mod settings;
mod tls;

pub use budget::Permit;
pub use channel::{Channel, Frame, Inbox};
pub use driver::{Driver, SocketWrapper};
pub use error::NetError;
pub use network::Network;
pub use settings::{FrameLimits, Peer, PeerId, Settings};
