//! `app_state.json`, which nothing but the node's own record vouches for.

use std::fs;

use super::up;

#[test]
fn an_app_state_that_has_changed_since_the_chain_began_is_named() {
    let (cluster, [_app]) = up(&[], |_| {});
    let warns_on_restart = || {
        cluster.stop(0);
        cluster.start(0);
        fs::read_to_string(cluster.home(0).join("node.log")).unwrap().contains("app_state.json")
    };
    assert!(!warns_on_restart());
    fs::write(cluster.home(0).join("app_state.json"), "{}").unwrap();
    assert!(warns_on_restart());
}
