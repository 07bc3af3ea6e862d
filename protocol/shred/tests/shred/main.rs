mod harness;
mod limits;
mod links;
mod rejections;
mod round_trips;
mod tree;
