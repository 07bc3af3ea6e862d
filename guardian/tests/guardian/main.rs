mod custody;
mod files;
mod mock_vault;
mod provision;
mod real_vault;
mod recovery;
mod rig;
mod rules;
mod server;
mod stub;
mod vault;

use std::thread;
use std::time::{Duration, Instant};

#[track_caller]
fn assert_fails<T>(outcome: Result<T, impl ToString>, expected: &str) {
    let message = outcome.err().expect("an error").to_string();
    assert!(message.contains(expected), "expected {expected:?} in {message:?}");
}

#[track_caller]
fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        thread::sleep(Duration::from_millis(10));
    }
}
