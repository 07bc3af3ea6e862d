//! What a node tells its peers that it runs: its version, and the features that it can follow.

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use sheaf_guardian::GuardianLink;
use sheaf_net::Network;
use sheaf_types::{Feature, Parameters};

/// The only release that sends no profile.
const FIRST_RELEASE: &str = "0.1.0";
const MAX_WORD_BYTES: usize = 64;
const MAX_FEATURES: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Profile {
    pub version: String,
    pub features: Vec<String>,
}

impl Profile {
    /// A validator can run only those of this build's features that its guardian knows too.
    fn own(mut features: Vec<String>) -> Self {
        features.retain(|name| Feature::ALL.iter().any(|feature| feature.name() == name));
        Self { version: env!("CARGO_PKG_VERSION").into(), features }
    }

    /// Reads a peer's line. Its words go into metrics and answers, so they are cut short and kept plain.
    pub(crate) fn parse(line: &str) -> Self {
        let plain = |letter: char| {
            if letter.is_ascii_alphanumeric() || "._+-".contains(letter) { letter } else { '_' }
        };
        let mut words =
            line.split_whitespace().map(|word| word.chars().take(MAX_WORD_BYTES).map(plain).collect());
        Self {
            version: words.next().unwrap_or_else(|| FIRST_RELEASE.into()),
            features: words.take(MAX_FEATURES).collect(),
        }
    }
}

/// Keeps this node's own profile, and tells the peers when it changes. Clones share it.
#[derive(Clone)]
pub(crate) struct Announcer {
    network: Network,
    own: Arc<Mutex<Profile>>,
}

impl Announcer {
    pub fn new(network: Network, guardian: Option<&dyn GuardianLink>) -> Self {
        let announcer = Self { network, own: Arc::new(Mutex::new(Profile::own(Vec::new()))) };
        announcer.renew(guardian);
        announcer
    }

    pub fn renew(&self, guardian: Option<&dyn GuardianLink>) {
        let features =
            guardian.map_or_else(|| Some(Parameters::for_new_network().features), GuardianLink::features);
        let renewed = Profile::own(features.unwrap_or_default());
        self.network.set_profile(renewed.to_string());
        *self.own.lock() = renewed;
    }

    pub fn profile(&self) -> Profile {
        self.own.lock().clone()
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.version, self.features.join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_survives_the_wire_and_a_peers_stays_plain_and_short() {
        let own = Profile::own(vec!["chained_forwarding".into(), "from_a_newer_guardian".into()]);
        assert_eq!((Profile::parse(&own.to_string()), own.features.len()), (own, 1));
        assert_eq!(Profile::parse("").version, FIRST_RELEASE);
        let odd = Profile::parse(&format!("<b>\"1{} {}", "9".repeat(99), "x ".repeat(99)));
        assert_eq!((&odd.version[..6], odd.version.len(), odd.features.len()), ("_b__19", 64, 64));
    }
}
