//! The `tendermint` crate, which others wrote, checks the hashes.

use sheaf_comet::{Block, Member, Params};
use sheaf_types::Slot;
use tendermint::block::Header;
use tendermint::validator::{Info, Set};
use tendermint::{PublicKey, merkle};

use crate::harness::{Rig, key, spending};

#[test]
fn each_hash_is_the_one_that_cometbft_would_compute() {
    let mut rig = Rig::new(Params { app_version: 3, ..Params::default() });
    rig.updates = vec![Member { key: key(7), power: 25 }.to_update()];
    for count in 0..7 {
        let (block, transactions) =
            rig.height((0..count).map(|n| (n % 4, spending(1, &format!("{count}.{n}")))).collect());
        let header = Header::try_from(block.header.to_proto());
        // That crate takes only height 1 to be a chain's first.
        if count > 0 {
            assert_eq!(header.unwrap().hash().as_bytes(), block.id.hash);
        }
        let info = |member: &Member| {
            Info::new(PublicKey::from_raw_ed25519(&member.key.0).unwrap(), member.power.try_into().unwrap())
        };
        let set = Set::without_proposer(block.validators.members().iter().rev().map(info).collect());
        assert_eq!(set.hash().as_bytes(), block.header.validators_hash);
        let ids: Vec<_> = transactions.iter().map(|each| each.id.0).collect();
        assert_eq!(
            merkle::simple_hash_from_byte_vectors::<tendermint::crypto::default::Sha256>(&ids),
            block.header.data_hash
        );

        let mut payloads: Vec<_> = transactions.into_iter().map(|each| each.bytes).collect();
        assert!(block.is_whole(&payloads));
        payloads.reverse();
        assert_eq!(block.is_whole(&payloads), count < 2);
    }
}

#[test]
fn the_chain_vouches_for_what_a_header_leaves_out() {
    let mut rig = Rig::new(Params::default());
    let first = rig.height(Vec::new()).0;
    let mut second = rig.height(vec![(0, spending(1, "a"))]).0;
    assert_eq!(second.lineage, first.seal(Slot(1), [].into_iter()));
    let is_last = |block: &Block, slot, index| {
        rig.chain.last_block() == Some((51, block.seal(Slot(slot), [index].into_iter())))
    };
    assert_eq!(
        [is_last(&second, 2, 0), is_last(&second, 3, 0), is_last(&second, 2, 1)],
        [true, false, false]
    );
    second.last_commit[0].validator.power += 1;
    assert!(!is_last(&second, 2, 0));
}
