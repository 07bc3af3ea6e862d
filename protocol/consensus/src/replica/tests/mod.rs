//! One replica's rules, with its three peers played by the test.

mod delivery;
mod harness;
mod views;
mod waiting;
