//! A hash of a set that is updated one member at a time: LtHash, with 1,024 lanes of 16 bits.
//!
//! It depends on the members alone, not on how they came, so a snapshot can be checked against it.

const LANES: usize = 1024;

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct LatticeHash([u16; LANES]);

impl LatticeHash {
    pub const EMPTY: Self = Self([0; LANES]);

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let lanes: &[[u8; 2]; LANES] = bytes.as_chunks().0.try_into().ok()?;
        Some(Self(lanes.map(u16::from_le_bytes)))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.map(u16::to_le_bytes).as_flattened().to_vec()
    }

    pub fn digest(&self) -> [u8; 32] {
        blake3::derive_key("sheaf/kv-state", &self.to_bytes())
    }

    pub fn insert(&mut self, key: &[u8], value: &[u8]) {
        self.mix(key, value, u16::wrapping_add);
    }

    pub fn remove(&mut self, key: &[u8], value: &[u8]) {
        self.mix(key, value, u16::wrapping_sub);
    }

    /// Makes all the insertions and removals that `other` has had since it was empty.
    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(lane, term)| *lane = lane.wrapping_add(term));
    }

    fn mix(&mut self, key: &[u8], value: &[u8], operation: impl Fn(u16, u16) -> u16) {
        let (mut hasher, mut member) = (blake3::Hasher::new(), [[0; 2]; LANES]);
        hasher.update(b"sheaf/kv-pair").update(&(key.len() as u64).to_le_bytes()).update(key).update(value);
        hasher.finalize_xof().fill(member.as_flattened_mut());
        for (lane, term) in self.0.iter_mut().zip(member) {
            *lane = operation(*lane, u16::from_le_bytes(term));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(pairs: &[(&str, &str)]) -> LatticeHash {
        let mut hash = LatticeHash::EMPTY;
        pairs.iter().for_each(|(key, value)| hash.insert(key.as_bytes(), value.as_bytes()));
        hash
    }

    #[test]
    fn it_depends_on_the_pairs_and_not_on_their_history() {
        let mut overwritten = of(&[("b", "old"), ("a", "1"), ("b", "2")]);
        overwritten.remove(b"b", b"old");
        let reloaded = LatticeHash::from_bytes(&overwritten.to_bytes()).unwrap();
        assert_eq!(reloaded.digest(), of(&[("a", "1"), ("b", "2")]).digest());
        assert_ne!(of(&[("a", "bc")]).digest(), of(&[("ab", "c")]).digest());
        assert_ne!(of(&[("a", "1"), ("b", "2")]).digest(), of(&[("a", "2"), ("b", "1")]).digest());
    }
}
