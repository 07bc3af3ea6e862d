use sheaf_sim::Signatures;
use sheaf_types::{Round, Variant, View};

use super::closure::{add_every_certificate, every_certificate};
use super::contest::{COMMITTEES, Case, Contest};

fn cases(variant: Variant, view: View, seeds: impl Fn(usize) -> u64) -> impl Iterator<Item = Case> {
    COMMITTEES.into_iter().flat_map(move |stakes| {
        (0..seeds(stakes.len())).map(move |seed| Case {
            stakes,
            variant,
            view,
            signatures: Signatures::StandIn,
            seed,
        })
    })
}

fn assert_honest_outputs_hold(cases: impl Iterator<Item = Case>) {
    for case in cases {
        let contest = Contest::run(case);
        assert!(contest.has_terminated(), "an honest validator never outputs in {case:?}");
        assert_eq!(contest.properties.check(), Ok(()), "{case:?}");
    }
}

fn assert_every_certificate_holds(variant: Variant, view: View) {
    for case in cases(variant, view, |size| if size == 4 { 100 } else { 6 }) {
        let mut contest = Contest::run(case);
        assert!(add_every_certificate(&mut contest) >= contest.committee.rounds(view).count(), "{case:?}");
        assert_eq!(contest.properties.check(), Ok(()), "{case:?}");
    }
}

#[test]
fn honest_outputs_of_the_basic_variant_have_the_four_properties() {
    assert_honest_outputs_hold(cases(Variant::Basic, View::FIRST, |_| 300));
}

#[test]
fn honest_outputs_of_the_fast_variant_have_the_four_properties() {
    assert_honest_outputs_hold(cases(Variant::Fast, View::FIRST, |_| 300));
}

#[test]
fn honest_outputs_of_a_later_view_have_the_four_properties() {
    assert_honest_outputs_hold(cases(Variant::Fast, View(2), |_| 300));
}

#[test]
fn honest_outputs_have_the_four_properties_with_real_signatures() {
    let real = |case| Case { signatures: Signatures::Bls, ..case };
    assert_honest_outputs_hold(cases(Variant::Fast, View::FIRST, |_| 1).map(real));
}

#[test]
fn no_basic_certificate_breaks_a_property_or_ends_where_honest_inputs_agree() {
    assert_every_certificate_holds(Variant::Basic, View::FIRST);
}

#[test]
fn no_fast_certificate_breaks_a_property_or_contradicts_an_early_result() {
    assert_every_certificate_holds(Variant::Fast, View::FIRST);
}

/// The tests above check each unanimous certificate against every low. This shows that they meet some, and that the
/// check would fail with one signer fewer.
#[test]
fn equal_inputs_from_everyone_fix_every_low_and_from_all_but_one_do_not() {
    for variant in [Variant::Basic, Variant::Fast] {
        let (mut unanimous, mut refuted) = (0, 0);
        for case in cases(variant, View::FIRST, |size| if size == 4 { 100 } else { 0 }) {
            let mut contest = Contest::run(case);
            add_every_certificate(&mut contest);
            let last_round = contest.committee.rounds(View::FIRST).last().unwrap();
            let outputs = every_certificate(&mut contest, case.position(last_round));
            for inputs in every_certificate(&mut contest, case.position(Round::FIRST)) {
                let [only] = &inputs.groups[..] else { continue };
                let is_final = outputs.iter().all(|output| output.low() == only.vector);
                let is_decision = inputs.decided_value(&contest.committee).is_some();
                assert!(is_final || !is_decision, "{case:?}");
                unanimous += usize::from(is_decision);
                refuted += usize::from(!is_final && only.signers.iter().count() == 3);
            }
        }
        assert!(unanimous > 0 && refuted > 0, "{variant:?}: {unanimous}, {refuted}");
    }
}

#[test]
fn no_certificate_of_a_later_view_breaks_a_property() {
    assert_every_certificate_holds(Variant::Fast, View(2));
}

#[test]
fn no_certificate_of_a_standalone_instance_breaks_a_property() {
    assert_every_certificate_holds(Variant::Basic, View::STANDALONE);
}
