//! One slot: from block ids to a single value, through as many views as it takes.

mod agreement;
mod hold;
mod input;
mod later_view;

pub(crate) use agreement::{Agreement, Context};
pub(crate) use hold::HoldPolicy;
pub(crate) use input::Offers;
pub use later_view::ViewProgress;
