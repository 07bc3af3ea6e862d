//! Watches the key files under a running guardian.
//!
//! The guardian has its keys in memory, so damage to them endangers only its next start. It therefore warns and
//! goes on: stopping would throw away what may be the last copy of the keys, which can still sign until the
//! operator has restored the file or rotated.

use std::time::{Duration, Instant};

use sheaf_keystore::GuardianDir;

const LOOK_INTERVAL: Duration = Duration::from_secs(1);
const REMINDER_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct KeyWatch {
    dir: GuardianDir,
    had_link_key: bool,
    /// Keys are only ever added, so a file with fewer than this is an older copy.
    most_keys: usize,
    looked_at: Option<Instant>,
    warned_at: Option<Instant>,
}

impl KeyWatch {
    pub fn new(dir: GuardianDir) -> Self {
        Self {
            had_link_key: dir.load_link_key().is_ok(),
            dir,
            most_keys: 0,
            looked_at: None,
            warned_at: None,
        }
    }

    pub fn look_if_due(&mut self) {
        if self.looked_at.is_some_and(|at| at.elapsed() < LOOK_INTERVAL) {
            return;
        }
        self.looked_at = Some(Instant::now());
        match self.look() {
            Ok(()) => self.warned_at = None,
            Err(damage) if self.warned_at.is_none_or(|at| at.elapsed() > REMINDER_INTERVAL) => {
                self.warned_at = Some(Instant::now());
                tracing::error!(
                    "{damage}. The guardian goes on with the keys in its memory; mend this before it stops"
                );
            }
            Err(_) => {}
        }
    }

    /// Encrypted keys are not opened, as that would hold signing up. The next epoch change opens them.
    fn look(&mut self) -> Result<(), String> {
        let stored = self.dir.read_keys().map_err(|error| error.to_string())?;
        match stored.count_if_plain().map_err(|error| error.to_string())? {
            Some(count) if count < self.most_keys => return Err(super::older_keys(&stored.place)),
            count => self.most_keys = count.unwrap_or(self.most_keys),
        }
        match self.dir.load_link_key() {
            Err(error) if self.had_link_key => Err(error.to_string()),
            _ => Ok(()),
        }
    }
}
