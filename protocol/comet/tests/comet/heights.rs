use std::time::Duration;

use sheaf_comet::{Answer, Cadence, Chain, Member, Params};
use sheaf_types::Parameters;

use crate::harness::{GENESIS_MS, Rig, key, label, spending};

#[test]
fn a_height_gathers_the_slots_of_one_interval_and_a_late_one_delays_no_other() {
    let mut rig = Rig::new(Params::default());
    // Each row is a slot's ledger time, and the height, time and transactions that it cuts.
    let table = [
        (9_999, None),
        (10_400, Some((50, GENESIS_MS, "9999 10400"))),
        (10_999, None),
        (11_900, Some((51, 11_900, "10999 11900"))),
        (12_000, Some((52, 12_000, "12000"))),
        (12_001, None),
        (99_500, Some((53, 99_500, "12001 99500"))),
        (99_600, None),
    ];
    for (time_ms, expected) in table {
        let cut = rig.slot_at(time_ms, vec![(0, spending(1, &time_ms.to_string()))]).map(
            |(block, transactions)| {
                let labels: Vec<_> = transactions.iter().map(label).collect();
                (block.header.height, block.header.time.as_millis() as u64, labels.join(" "))
            },
        );
        assert_eq!(cut, expected.map(|(height, time, labels)| (height, time, labels.to_owned())));
    }
}

#[test]
fn without_empty_heights_only_a_transaction_and_its_sequel_make_one() {
    let mut rig = Rig::new(Params::default());
    rig.cadence.has_empty_heights = false;
    let carried = [false, false, false, true, false, false].map(|has_one| {
        let entries = Vec::from_iter(has_one.then(|| (1, spending(1, "a"))));
        rig.slot_at(rig.time_ms + 1000, entries).map(|(block, _)| block.header.height)
    });
    assert_eq!(carried, [Some(50), None, None, Some(51), Some(52), None]);
}

#[test]
fn an_epoch_may_change_the_interval_and_cannot_spoil_it() {
    let (mut genesis, mut epoch) = (Parameters::default(), Parameters::default());
    let founded = Cadence { interval: Duration::from_secs(5), has_empty_heights: false };
    founded.write_to(&mut genesis);
    for (value, millis) in [("250", 250), ("0", 5000), ("soon", 5000)] {
        epoch.set_comet_setting("height_interval_ms", value);
        assert_eq!(
            Cadence::of(&epoch, &genesis),
            Cadence { interval: Duration::from_millis(millis), ..founded }
        );
    }
    assert_eq!(epoch.unknown_feature(), None);
    epoch.set_comet_setting("colour", "red");
    assert_eq!(epoch.unknown_feature(), Some("comet.colour=red"));
}

#[test]
fn an_answer_that_cometbft_would_refuse_changes_nothing() {
    let mut rig = Rig::new(Params::default());
    rig.height(Vec::new());
    let before = rig.chain.clone();
    let nobody: Vec<_> = (0..4).map(|number| Member { key: key(number), power: 0 }.to_update()).collect();
    let giant = [Member { key: key(0), power: 1 << 61 }.to_update()];
    let no_room = Params { max_bytes: 0, ..Params::default() }.to_proto();
    for (validator_updates, params, complaint) in
        [(&nobody[..], None, "no validator"), (&giant, None, "add up"), (&[], Some(&no_room), "max_bytes")]
    {
        let answer = Answer { app_hash: "x".into(), results_hash: [0; 32], validator_updates, params };
        assert!(rig.chain.conclude(answer).unwrap_err().0.contains(complaint));
        assert_eq!(rig.chain, before);
    }
}

#[test]
fn the_stored_state_keeps_its_format_and_any_change_to_it_shows() {
    let mut rig = Rig::new(Params { max_gas: 1, ..Params::default() });
    rig.height(vec![(0, spending(1, "runs")), (0, spending(1, "waits"))]);
    let (bytes, certified) = (rig.chain.to_bytes(), rig.chain.certified_hash());
    assert_eq!(Chain::from_bytes(&bytes).as_ref(), Some(&rig.chain));
    assert_eq!(
        const_hex::encode(&certified[..10]),
        "3530d2f5644b7584c09b",
        "the digest is agreed, so it may not change"
    );
    for place in 0..bytes.len() {
        let mut damaged = bytes.clone();
        damaged[place] ^= 1;
        assert!(
            Chain::from_bytes(&damaged).is_none_or(|chain| chain.certified_hash() != certified),
            "byte {place}"
        );
        assert_eq!(Chain::from_bytes(&bytes[..place]), None);
    }
}
