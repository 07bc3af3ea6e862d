mod certificates;
mod encodings;
mod evidence;
mod genesis;
mod justifications;
mod signatures;
mod tickets;
mod trie;
