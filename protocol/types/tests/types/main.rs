#![allow(clippy::unwrap_used)]

mod accumulator;
mod certificates;
mod encodings;
mod epochs;
mod evidence;
mod genesis;
mod justifications;
mod signatures;
mod system;
mod tickets;
mod trie;
