//! The subcommands, apart from `bench`.

pub mod byzantine;
pub mod clock;
pub mod lifecycle;
pub mod logs;
pub mod membership;
pub mod partition;
pub mod sim;
pub mod slow;
pub mod status;
pub mod up;
pub mod verify;
