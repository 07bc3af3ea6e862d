//! How commands tell a node its faults: a file in its home, which it polls and acknowledges.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;
use std::{fs, io, thread};

use anyhow::{Context, Result};
use humantime_serde::Serde;
use serde::{Deserialize, Serialize};

use crate::cluster::{ClockOffset, Impairment, Misbehaviour};
use crate::output;

const ORDERS: &str = "faults.json";
const RECEIPT: &str = "faults.ack";
const POLL: Duration = Duration::from_millis(50);

/// A running node follows changes to `unreachable`, `latencies`, `lag` and `clock`, and reads the rest only when it
/// starts.
#[derive(Default, Serialize, Deserialize)]
pub struct Orders {
    /// New with each write, so that an old receipt cannot pass for this one's.
    pub id: u32,
    pub link: Impairment,
    pub byzantine: Option<Misbehaviour>,
    pub unreachable: Vec<SocketAddr>,
    /// For these peers, this replaces the latency of `link`.
    #[serde(default)]
    pub latencies: BTreeMap<SocketAddr, Serde<Duration>>,
    /// The node adds this to the delay of all that it sends.
    #[serde(default, with = "humantime_serde")]
    pub lag: Duration,
    /// The node adds this to its wall clock.
    #[serde(default)]
    pub clock: ClockOffset,
}

impl Orders {
    /// A home without the file has no faults.
    pub fn load(home: &Path) -> Result<Self> {
        let path = home.join(ORDERS);
        let json = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Self::default()),
            read => read.with_context(|| format!("cannot read {}", path.display()))?,
        };
        serde_json::from_slice(&json)
            .with_context(|| format!("{} is damaged; `localnet start` writes it afresh", path.display()))
    }

    pub fn save(&self, home: &Path) -> Result<()> {
        replace(&home.join(ORDERS), serde_json::to_string(self)?)
    }

    pub fn are_in_force(&self, home: &Path) -> bool {
        fs::read_to_string(home.join(RECEIPT)).is_ok_and(|receipt| receipt == self.id.to_string())
    }

    fn acknowledge(&self, home: &Path) -> Result<()> {
        replace(&home.join(RECEIPT), self.id.to_string())
    }
}

/// Applies `first` before it returns, and later orders from a thread that lasts as long as the process.
pub(super) fn follow(home: &Path, first: Orders, apply: impl Fn(&Orders) + Send + 'static) -> Result<()> {
    apply(&first);
    first.acknowledge(home)?;
    let (home, mut seen) = (home.to_owned(), first.id);
    let poll = move || {
        loop {
            thread::sleep(POLL);
            // What is in force stays so while the file is unreadable.
            let Some(orders) = Orders::load(&home).ok().filter(|orders| orders.id != seen) else { continue };
            seen = orders.id;
            apply(&orders);
            if let Err(error) = orders.acknowledge(&home) {
                output::progress(format_args!("error: {error:#}"));
            }
        }
    };
    thread::Builder::new().name("faults".into()).spawn(poll).context("cannot start a thread")?;
    Ok(())
}

/// Whole, so that a reader never sees half of it.
fn replace(path: &Path, text: String) -> Result<()> {
    let draft = path.with_added_extension("new");
    fs::write(&draft, text)
        .and_then(|()| fs::rename(&draft, path))
        .with_context(|| format!("cannot write {}", path.display()))
}
