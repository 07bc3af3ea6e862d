//! The subcommands that act on a cluster's directory.

pub mod lifecycle;
pub mod logs;
pub mod status;
pub mod up;
pub mod verify;
