//! One replica's rules, with its three peers played by the test.

mod arrivals;
mod catching_up;
mod deferred;
mod delivery;
mod epochs;
mod evidence;
mod harness;
mod lanes;
mod offences;
mod unanimity;
mod views;
mod waiting;
