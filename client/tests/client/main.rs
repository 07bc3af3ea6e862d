//! Proofs and failover, against a fixture chain and mock nodes.

#![allow(clippy::unwrap_used)]

mod chain;
mod light;
mod manual;
mod mock;
mod nodes;
mod proofs;
