mod data;
mod durability;
mod harness;
mod proposals;
mod timeouts;
mod votes;
