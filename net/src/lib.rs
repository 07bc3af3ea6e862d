//! QUIC transport between nodes.
//!
//! Each pair of nodes keeps one connection, authenticated by their identity keys, with one
//! ordered stream of frames for each [`Channel`]. Frames can be lost when a connection ends or a
//! queue is full, so a caller re-sends its state on [`Inbox::connected`].
//!
//! *Listed* peers are dialled and always admitted. Any other node is a *guest*, admitted while there
//! is room.
//!
//! [`Network`] is the sending handle. [`Driver`] does the I/O and reports to an [`Inbox`].

mod budget;
mod channel;
mod congestion;
mod credentials;
mod dial;
mod driver;
mod error;
mod guests;
mod handshake;
mod host;
mod limits;
mod listener;
mod metrics;
mod network;
mod peer_state;
mod peer_task;
mod profile;
mod quic;
mod refusal;
mod reporting;
mod roster;
mod session;
mod settings;
mod shared;
mod tls;

pub use budget::Permit;
pub use channel::{Channel, Frame, Inbox};
pub use driver::{Driver, SocketWrapper};
pub use error::NetError;
pub use limits::FrameLimits;
pub use network::Network;
pub use peer_state::PeerReport;
pub use settings::{Peer, PeerKey, Settings};
