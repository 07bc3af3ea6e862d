//! A node's way to its guardian.

use sheaf_config::{GuardianMode, Home, NodeConfig};
use sheaf_safety::{Refusal, Request, Response};
use sheaf_types::{CachedVerifier, Feature};

use crate::remote::Remote;
use crate::service::Service;
use crate::{Error, LinkError};

/// A batch gets one answer for each request, in order.
pub type Answers = Vec<Result<Response, Refusal>>;

/// How a node calls its guardian, whether that runs in the same process or in another.
pub trait GuardianLink: Send {
    /// Blocks until the guardian has answered the batch, which costs it one sync.
    ///
    /// After an error that is not fatal, call again later, and start with
    /// [`Request::ConsensusState`] and [`Request::Initialize`]: the guardian may have restarted.
    fn call(&mut self, requests: &[Request]) -> Result<Answers, LinkError>;

    /// Names the features that the guardian can run, without I/O. A separate guardian says so whenever it is
    /// dialled. There is no answer until it has been reached, and one that is too old to say can run none.
    fn features(&self) -> Option<Vec<String>> {
        Some(own_features())
    }
}

pub(crate) fn own_features() -> Vec<String> {
    Feature::ALL.iter().map(|feature| feature.name().to_owned()).collect()
}

/// Opens the link to the node's guardian, if it has one. An internal guardian locks its store now, unless that
/// is a Vault which is away. A separate guardian is first dialled by [`GuardianLink::call`].
pub fn open_link(
    home: &Home,
    config: &NodeConfig,
    verifier: CachedVerifier,
) -> Result<Option<Box<dyn GuardianLink>>, Error> {
    Ok(match config.guardian {
        GuardianMode::None => None,
        GuardianMode::Internal if is_keyless_observer(home)? => None,
        GuardianMode::Internal => Some(Box::new(Service::open(home, config, verifier)?)),
        GuardianMode::Process => Some(Box::new(Remote::new(home, &config.guardian_link)?)),
    })
}

/// Tells an observer from a validator that has lost its `guardian/`, which must not start as if all were well.
pub(crate) fn is_keyless_observer(home: &Home) -> Result<bool, Error> {
    Ok(!home.guardian_dir().exists() && home.own_name()?.is_none())
}
