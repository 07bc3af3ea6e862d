use sheaf_sim::Signatures;
use sheaf_types::{Variant, View};

use super::closure::add_every_certificate;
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

#[test]
fn no_certificate_of_a_later_view_breaks_a_property() {
    assert_every_certificate_holds(Variant::Fast, View(2));
}

#[test]
fn no_certificate_of_a_standalone_instance_breaks_a_property() {
    assert_every_certificate_holds(Variant::Basic, View::STANDALONE);
}
