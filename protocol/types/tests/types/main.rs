mod certificates;
mod encodings;
mod genesis;
mod justifications;
mod signatures;
mod tickets;
mod trie;
