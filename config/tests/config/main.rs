mod genesis;
mod home;
mod manual;
mod node_toml;
mod overrides;
mod variants;

use std::path::Path;

use sheaf_config::{Home, NewValidator, NodeConfig};
use sheaf_types::Validator;

fn new_validator(name: &str) -> NewValidator {
    NewValidator { name: name.into(), address: format!("{name}.example:7000"), stake: 1 }
}

fn init(parent: &Path, name: &str) -> (Home, Validator) {
    let home = Home::new(parent.join(name));
    let validator = home.init(&new_validator(name), &NodeConfig::default()).expect("a new home");
    (home, validator)
}

#[track_caller]
fn assert_fails<T>(outcome: Result<T, impl ToString>, expected: &str) {
    let message = outcome.err().expect("an error").to_string();
    assert!(message.contains(expected), "expected {expected:?} in {message:?}");
}
