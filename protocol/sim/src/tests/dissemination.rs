use sheaf_types::{BlockIds, Stake};

use super::{millis, run_clean, sparse};
use crate::{Adversary, Dissemination, Milestone, RelayTrial, Scenario};

fn brief(validators: usize, adversary: Adversary, dissemination: Dissemination) -> Scenario {
    let mut scenario = Scenario {
        dissemination,
        latency: millis(50),
        duration: millis(600),
        ..sparse(validators, adversary, 2)
    };
    scenario.pacing.slot_interval = millis(200);
    scenario
}

#[test]
fn with_a_hundred_validators_a_proposer_uploads_little_and_a_silent_30_percent_costs_no_block() {
    let stakes: [fn(Stake) -> Stake; 2] = [|_| 1, |rank| 100_000 / rank];
    for stake in stakes {
        let figures = RelayTrial::new((1..=100).map(stake).collect(), 500, 1).run().unwrap();
        assert!((2.0..=2.5).contains(&figures.upload_multiple), "{figures:?}");
        assert!(figures.silent_share > 0.29 && figures.reached_all >= 495, "{figures:?}");
    }
}

#[test]
fn counting_and_assembling_agree_on_who_is_cut_off_in_a_deep_tree() {
    let mut trial =
        RelayTrial { block_bytes: 4096, silent_percent: 25, ..RelayTrial::new(vec![1; 20], 20, 20) };
    trial.parameters.relay_fan_out = 4;
    let reached_all = trial.run().unwrap().reached_all;
    assert!((1..20).contains(&reached_all), "{reached_all}");
}

#[test]
fn auto_relays_large_blocks_on_a_slow_uplink_and_sends_them_directly_on_a_fast_one() {
    let upload = |upload_rate| {
        let usual = brief(7, Adversary::None, Dissemination::Auto);
        let scenario = Scenario { upload_rate, transaction_bytes: 8 << 10, ..usual };
        run_clean(&scenario, 1).upload_multiple().unwrap()
    };
    let (slow, fast) = (upload(256 << 10), upload(1 << 30));
    assert!((2.0..2.5).contains(&slow) && (6.0..6.1).contains(&fast), "{slow}, {fast}");
}

#[test]
fn delta_must_cover_every_hop_of_the_tree() {
    for (validators, fan_out, hops) in [(2, 2, 1), (4, 2, 2), (5, 2, 3), (8, 2, 3), (9, 2, 4), (100, 200, 2)]
    {
        let mut scenario = brief(validators, Adversary::None, Dissemination::Relay);
        (scenario.parameters.relay_fan_out, scenario.disk_delay) = (fan_out, millis(0));
        assert_eq!(scenario.slack(), Some(millis(250 - 50 * hops)), "{validators} validators");
    }
}

#[test]
fn every_byzantine_adversary_is_survived_under_both_schemes_and_both_routes() {
    use Adversary::{BadCoding, BreakChain, Censor, CorruptRelay, DropRelay, Equivocate, Spoil, Withhold};
    for adversary in [Equivocate, Withhold, Censor, Spoil, BreakChain, BadCoding, DropRelay, CorruptRelay] {
        for block_ids in [BlockIds::Chained, BlockIds::Double] {
            for dissemination in [Dissemination::Direct, Dissemination::Relay] {
                let mut scenario = brief(4, adversary, dissemination);
                scenario.parameters.block_ids = block_ids;
                let coverage = run_clean(&scenario, 3).coverage;
                let expected = match (adversary, dissemination) {
                    (BreakChain | BadCoding, _) => Milestone::DeadBlock,
                    (Equivocate, _) => Milestone::BlockEvidence,
                    (_, Dissemination::Relay) => Milestone::DecodedBlock,
                    _ => continue,
                };
                assert!(coverage.runs_reaching(expected) > 0, "no {expected:?} in {scenario}");
            }
        }
    }
}

#[test]
fn a_node_that_bad_relays_cut_off_is_sent_the_block_directly_and_no_slot_omits_it() {
    for adversary in [Adversary::DropRelay, Adversary::CorruptRelay] {
        let mut scenario = brief(7, adversary, Dissemination::Relay);
        scenario.parameters.relay_fan_out = 2;
        let summary = run_clean(&scenario, 2);
        assert!(summary.coverage.runs_reaching(Milestone::DirectResend) > 0);
        assert_eq!((summary.censored_slots, summary.coverage.runs_reaching(Milestone::DeadBlock)), (0, 0));
    }
}

#[test]
fn in_the_good_case_a_node_sends_each_peer_about_the_same_votes_whatever_the_committees_size() {
    let for_each_peer = |validators: usize| {
        let usual = super::sparse(validators, Adversary::None, 16);
        let scenario = Scenario { jitter: super::millis(25), duration: super::millis(500), ..usual };
        super::run_clean(&scenario, 1).vote_bytes_per_node_per_slot() / (validators as u64 - 1)
    };
    let (few, many) = (for_each_peer(10), for_each_peer(30));
    assert!(few > 300 && many < few * 11 / 10 && many < 600, "{few} and {many}");
}
