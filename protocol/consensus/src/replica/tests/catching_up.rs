use sheaf_fixtures::ids;
use sheaf_types::{Slot, ValidatorIndex};

use super::harness::{DELTA, Harness, INSTANT};
use crate::{Action, Event, Message};

#[test]
fn a_node_that_lost_its_database_still_votes_in_the_slot_that_it_had_started() {
    for (signed, expected) in [(None, "----"), (Some(ids("abcd")), "abcd")] {
        let mut h = Harness::new(4);
        h.sign_ahead(200, signed);
        h.lose_database();
        (1..200).for_each(|slot| h.decide(slot, "----"));
        h.wait(5 * DELTA);
        assert_eq!(h.input(200, 1), Some(ids(expected)));
    }
}

#[test]
fn a_peer_that_stalls_or_trickles_decisions_gets_one_turn() {
    for trickles in [false, true] {
        let mut h = Harness::new(16);
        let mut asked = Vec::new();
        for _ in 0..8 {
            (0..3).for_each(|peer| h.hear(peer, Message::Status { decided: Slot(1000) }));
            let request = |action: &Action| match action {
                Action::FetchDecisions { peer, after } => Some((peer.0, after.0)),
                _ => None,
            };
            let (peer, after) = h.actions.iter().rev().find_map(request).unwrap();
            asked.push(peer);
            h.wait(if peer == 0 { 4 * DELTA - INSTANT } else { INSTANT });
            if peer != 0 || trickles {
                let decisions = vec![h.decision(after + 1, "----")];
                h.handle(Event::DecisionsFetched { from: ValidatorIndex(peer), decisions });
            } else {
                h.wait(INSTANT);
            }
        }
        assert_eq!(asked.iter().filter(|peer| **peer == 0).count(), 1, "{asked:?}");
    }
}
