mod harness;
mod limits;
mod links;
mod rejections;
mod relay;
mod round_trips;
mod rules;
mod tree;
