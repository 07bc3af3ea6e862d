mod conformance;
mod exhaustive;
