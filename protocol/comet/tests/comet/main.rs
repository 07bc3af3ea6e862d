#![cfg(test)]

mod backlog;
mod checked;
mod genesis;
mod harness;
mod headers;
mod heights;
mod offences;
mod query;
mod votes;
