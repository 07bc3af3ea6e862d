//! What Vault does with a secret's versions: it keeps old ones, and can be set to expire new ones.

use serde::Serialize;
use serde::de::IgnoredAny;
use serde_json::json;

use super::kv::Kv;
use crate::Error;

/// This secret holds nothing. Writing it shows what the mount would do to the keys and the record.
const PROBE: &str = "probe";
/// Vault keeps 10 versions unless it is set to keep more.
const MAX_REWRITES: usize = 32;

impl Kv {
    /// Fails if the mount expires what is written to it, before anything of value is. The policy need not let the
    /// guardian read the mount's settings.
    pub fn refuse_expiring_mount(&mut self) -> Result<(), Error> {
        let version = self.read::<IgnoredAny>(PROBE).map(|probe| probe.version);
        match version.and_then(|version| self.write_unchecked(PROBE, &json!({ "unused": true }), version)) {
            Ok(Some(written)) if written.expires() => Err(self.client.refused(format!(
                "deletes what is written under {} after a while; set `delete_version_after` to 0s on that mount, or \
                 choose another `vault.mount`",
                self.mount
            ))),
            // A policy may name only the two secrets, and each write to those is checked too.
            Ok(_) | Err(Error::VaultRefused { .. }) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Leaves no version of a secret from before `current`, whose content is `data`.
    pub fn destroy_before<T: Serialize>(&mut self, name: &str, current: u64, data: &T) -> Result<(), Error> {
        let (old, route) = (self.kept_before(name, current)?, self.route("destroy", name));
        let Some(&newest_old) = old.first() else { return Ok(()) };
        match self.client.request(&route, Some(json!({ "versions": old }).to_string().as_bytes())) {
            Ok(_) | Err(Error::VaultRefused { .. }) => {}
            Err(error) => return Err(error),
        }
        // Without the right to destroy, new versions push the old ones out, oldest first.
        let mut version = Some(current);
        for _ in 0..MAX_REWRITES {
            let Some(last) = version else { break };
            if self.is_kept(name, newest_old)? != Some(true) {
                break;
            }
            version = self.write(name, data, last)?;
        }
        let left: Vec<_> = self.kept_before(name, current)?.iter().map(u64::to_string).collect();
        if left.is_empty() {
            return Ok(());
        }
        Err(Error::Setup(format!(
            "the keys are encrypted, but {} still has older versions, which may be plain; allow `update` on {route} \
             and run this again, or run `vault kv destroy -versions={} {}`",
            self.place(name),
            left.join(","),
            self.arguments(name)
        )))
    }

    /// Lists, newest first, the versions before `current` that can be read or undeleted.
    fn kept_before(&mut self, name: &str, current: u64) -> Result<Vec<u64>, Error> {
        let mut kept = Vec::new();
        for version in (1..current).rev() {
            match self.is_kept(name, version)? {
                Some(true) => kept.push(version),
                Some(false) => {}
                None => break,
            }
        }
        Ok(kept)
    }

    /// Returns `None` for a version that Vault has forgotten, as it then has every earlier one.
    fn is_kept(&mut self, name: &str, version: u64) -> Result<Option<bool>, Error> {
        let stored = self.fetch::<IgnoredAny>(&format!("{}?version={version}", self.route("data", name)))?;
        Ok(stored.map(|stored| !stored.metadata.destroyed))
    }
}
