mod harness;
mod lanes;
mod log;
mod mempool;
mod own_lane;
