//! Blocks as chains of signed, erasure-coded FEC sets.
//!
//! A [`Shredder`] turns transactions into a block, and an [`Assembler`] turns whatever arrives of other
//! validators' blocks back into [`ValidatedBlock`]s.

mod assembler;
mod block;
mod body;
mod coding;
mod forwarder;
mod locator;
mod merkle;
mod partial;
mod piece;
mod relay;
mod route;
mod seal;
mod set;
mod shredder;
mod slot_buffer;

pub use assembler::{Assembler, Progress, Rejected};
pub use block::{Block, BlockError, ValidatedBlock, max_encoded_block_bytes};
pub use body::{Body, MAX_BLOCK_TRANSACTIONS};
pub use forwarder::LaneForwarder;
pub use piece::{Parcel, Piece};
pub use relay::RelayTree;
pub use route::{Dissemination, Route, Uplink};
pub use seal::Seal;
pub use set::{DataSet, MAX_SET_BYTES, SetHeader, Shred};
pub use shredder::Shredder;
