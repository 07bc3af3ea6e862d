//! `localnet` as a node: the real one, with the cluster's faults attached to its hooks.

mod byzantine;
pub mod control;
mod delay;
mod socket;

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use sheaf_config::Home;
use sheaf_node::Hooks;

use self::control::Orders;
use self::socket::Links;

pub fn run(path: &Path) -> Result<()> {
    let (home, orders) = (Home::new(path), Orders::load(path)?);
    let mut hooks = Hooks::default();
    if let Some(misbehaviour) = orders.byzantine {
        hooks.tap = Some(byzantine::spawn(misbehaviour, &home)?);
        hooks.parts = Some(Box::new(byzantine::corrupt));
    }

    let links = Arc::new(Links::new(orders.link)?);
    let controlled = links.clone();
    control::follow(path, orders, move |orders| {
        controlled.cut(orders.unreachable.clone());
        controlled
            .delay(orders.latencies.iter().map(|(peer, latency)| (*peer, **latency)).collect(), orders.lag);
    })?;
    hooks.socket = Some(Box::new(move || {
        let links = links.clone();
        Box::new(move |socket| links.wrap(socket))
    }));
    sheaf_node::run_with_hooks(path, hooks)
}
