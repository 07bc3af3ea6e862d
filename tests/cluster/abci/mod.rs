//! ABCI applications behind real nodes.

mod app_state;
mod calls;
mod faults;
mod kvstore;
mod mempool;
mod mock;
mod once;
mod repeats;
mod results;
mod rpc;
mod state_sync;

use self::mock::Mock;
use crate::support::Cluster;

/// A cluster with a mock behind each node. `prepare` sees each before its node starts.
fn up<const NODES: usize>(options: &[&str], prepare: impl Fn(&Mock)) -> (Cluster, [Mock; NODES]) {
    let (cluster, apps) = (Cluster::planned(), std::array::from_fn(|_| Mock::serve()));
    apps.iter().for_each(prepare);
    let addresses = apps.each_ref().map(Mock::address).join(",");
    cluster.bring_up(&[&["--nodes", &NODES.to_string(), "--app", &addresses], options].concat());
    (cluster, apps)
}
