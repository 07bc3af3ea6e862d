//! `localnet` as a node: the real one, with the cluster's faults attached to its hooks.

mod byzantine;
pub mod control;
mod delay;
mod socket;

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use anyhow::{Context, Result};
use sheaf_config::Home;
use sheaf_node::Hooks;

use self::control::Orders;
use self::socket::Links;

/// This file marks the home of a node that has signed behind its guardian's back.
const BYZANTINE_PAST: &str = "was-byzantine";

pub fn run(path: &Path) -> Result<()> {
    let (home, orders) = (Home::new(path), Orders::load(path)?);
    let mut hooks = Hooks::default();
    let mark = path.join(BYZANTINE_PAST);
    if let Some(misbehaviour) = orders.byzantine {
        fs::write(&mark, "").with_context(|| format!("cannot write {}", mark.display()))?;
        hooks.tap = Some(byzantine::spawn(misbehaviour, &home)?);
    }
    let has_forged = mark.exists();
    let (is_byzantine, clock_offset_ms) = (orders.byzantine.is_some(), Arc::<AtomicI64>::default());
    let ordered_offset_ms = clock_offset_ms.clone();
    hooks.parts = Some(Box::new(move |parts| {
        let (right, offset_ms) = (parts.wall_clock.clone(), clock_offset_ms.clone());
        parts.wall_clock = Arc::new(move || right().saturating_add_signed(offset_ms.load(Relaxed)));
        // The filter alters whole votes only.
        parts.compresses_votes &= !is_byzantine;
        // A node that is honest again would stop signing on seeing one of its old forgeries.
        if has_forged {
            byzantine::cover_up(parts);
        }
    }));

    let links = Arc::new(Links::new(orders.link)?);
    let controlled = links.clone();
    control::follow(path, orders, move |orders| {
        ordered_offset_ms.store(orders.clock.millis, Relaxed);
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
