//! The dashboard has a process of its own, so that it outlives `up --detach`.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

use anyhow::{Context, Result};

use super::process::Launched;
use super::{Cluster, Kind, Manifest, Service};

const POLL: Duration = Duration::from_millis(20);

impl Cluster {
    pub(super) fn dashboard(&self) -> Service {
        Service {
            name: "the dashboard".into(),
            kind: Kind::Dashboard,
            node: String::new(),
            home: self.dir.clone(),
        }
    }

    /// Returns once it is listening. It keeps its port, unless something else has taken that.
    pub async fn start_dashboard(&self) -> Result<()> {
        let launched = self.update(|manifest| {
            if manifest.dashboard_pid.is_some() {
                return Ok(None);
            }
            let address =
                match manifest.dashboard_address().filter(|address| TcpListener::bind(address).is_ok()) {
                    Some(kept) => kept,
                    None => sheaf_node::free_addresses(1, &manifest.addresses())?[0],
                };
            let program = std::env::current_exe().context("cannot find localnet's own path")?;
            let launched = Launched::spawn(&program, &[], &self.dashboard())?;
            (manifest.dashboard, manifest.dashboard_pid) =
                (Some(format!("http://{address}")), Some(launched.pid));
            Ok(Some((launched, address)))
        })?;
        while let Some((launched, _)) =
            launched.as_ref().filter(|(_, address)| TcpStream::connect(address).is_err())
        {
            launched.check_alive()?;
            tokio::time::sleep(POLL).await;
        }
        Ok(())
    }
}

impl Manifest {
    /// Never one outside loopback, whatever the file says.
    pub fn dashboard_address(&self) -> Option<SocketAddr> {
        let address: SocketAddr = self.dashboard.as_ref()?.strip_prefix("http://")?.parse().ok()?;
        address.ip().is_loopback().then_some(address)
    }
}
