//! `localnet` as a node: the real one, with the cluster's faults attached to its hooks.

mod byzantine;
pub mod control;
mod delay;
mod socket;

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use sheaf_config::Home;
use sheaf_node::Hooks;
use sheaf_types::Genesis;

use self::control::Orders;
use self::socket::Links;

pub fn run(path: &Path) -> Result<()> {
    let (home, orders) = (Home::new(path), Orders::load(path)?);
    let genesis = home.load_genesis()?;
    let mut hooks = Hooks::default();
    if let Some(misbehaviour) = orders.byzantine {
        hooks.tap = Some(byzantine::spawn(misbehaviour, &home)?);
    }

    let links = Arc::new(Links::new(orders.link)?);
    let controlled = links.clone();
    control::follow(path, orders, move |orders| {
        controlled.cut(addresses(&genesis, &orders.unreachable)?);
        Ok(())
    })?;
    hooks.socket = Some(Box::new(move |socket| links.wrap(socket)));
    sheaf_node::run_with_hooks(path, hooks)
}

fn addresses(genesis: &Genesis, names: &BTreeSet<String>) -> Result<Vec<SocketAddr>> {
    let named = genesis.validators.iter().filter(|validator| names.contains(&validator.name));
    named
        .map(|validator| {
            let (name, address) = (&validator.name, &validator.address);
            address.parse().with_context(|| format!("cannot cut {name} off: {address} is not IP:PORT"))
        })
        .collect()
}
