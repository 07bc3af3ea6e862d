//! A deterministic simulator: the node's own state machines, on a virtual clock, against adversaries.
//!
//! ```
//! use sheaf_sim::{Adversary, Scenario};
//!
//! let summary = Scenario { seed: 7, ..Scenario::new(4, Adversary::Censor) }.run()?;
//! assert!(summary.failures.is_empty());
//! # Ok::<(), sheaf_sim::ScenarioError>(())
//! ```
//!
//! [`Byzantine`] holds the faulty behaviours apart from the simulator, so that they can wrap a real node.

mod audit;
mod byzantine;
mod chance;
mod coverage;
mod cpu;
#[doc(hidden)]
pub mod disk;
mod forge;
mod host;
mod keys;
mod node;
mod properties;
mod regions;
mod relay_trial;
mod scenario;
mod summary;
mod sweep;
#[cfg(test)]
mod tests;
mod timeline;
mod timing;
mod world;

pub use audit::Violation;
pub use byzantine::{Behaviour, Byzantine, Outgoing};
pub use coverage::{Coverage, Milestone};
pub use forge::Forge;
pub use host::Host;
pub use keys::{Keyring, Signatures};
pub use properties::{BrokenProperty, PrefixProperties};
pub use regions::{Regions, RegionsError};
pub use relay_trial::{RelayFigures, RelayTrial, RelayTrialError};
pub use scenario::{Adversary, Scenario, ScenarioError};
pub use sheaf_shred::Dissemination;
pub use summary::{Failure, Latencies, Summary};
pub use sweep::run_all;
pub use world::Amendment;
