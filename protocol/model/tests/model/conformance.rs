//! The model's guardian and the real one get the same calls, and must give the same answers.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fastrand::Rng;
use sheaf_fixtures::{Network, at, genesis, ids, keys, later, skips};
use sheaf_model::{Answer, Call, High, Ticket, Value, View};
use sheaf_safety::{Guardian, Refusal, Request, Response, SafetyData, SafetyStore};
use sheaf_types::{
    Basis, CachedVerifier, Certificate, Epoch, EpochProof, Justification, SignRequest, Vector,
};

const LAST_VIEW: View = 5;

/// Mostly plausible calls about the view `near`, so that runs get past the first refusal.
fn random_call(rng: &mut Rng, near: View) -> Call {
    let view = if rng.u8(..5) == 0 { rng.u8(2..=LAST_VIEW) } else { near };
    let high = |rng: &mut Rng, last| High { view: rng.u8(1..=last), value: Value::ALL[rng.usize(..2)] };
    let before = if rng.u8(..8) == 0 { rng.u8(1..LAST_VIEW) } else { view - 1 };
    let best = high(rng, before);
    let ticket = if best.view == before && rng.u8(..6) > 0 {
        Ticket::Certified(best)
    } else {
        let second = if rng.u8(..6) > 0 { best.view } else { rng.u8(1..=before) };
        Ticket::TimedOut { view: before, named: [rng.u8(1..=before), second], best }
    };
    match rng.u8(..5) {
        0 | 1 => Call::Timeout { view, named: high(rng, view), ticket },
        2 | 3 => Call::Vote { view, round: 1, value: high(rng, 1).value, ticket },
        _ => Call::Vote { view, round: rng.u8(2..=3), value: best.value, ticket },
    }
}

fn letters(value: Value) -> &'static str {
    ["a", "ab", "x"][value as usize]
}

/// Turns the model's calls into real ones.
struct Translator {
    network: Network,
    /// Signing is most of the test's time.
    certificates: BTreeMap<(View, u8, Vector), Arc<Certificate>>,
}

impl Translator {
    fn certificate(&mut self, view: View, round: u8, vector: Vector) -> Arc<Certificate> {
        let entry = self.certificates.entry((view, round, vector.clone()));
        entry.or_insert_with(|| self.network.unanimous(at(view.into(), round), vector)).clone()
    }

    fn high(&mut self, High { view, value }: High) -> Arc<Certificate> {
        self.certificate(view, 3, if view == 1 { ids(letters(value)) } else { later(1, letters(value)) })
    }

    fn ticket(&mut self, ticket: Ticket) -> sheaf_types::Ticket {
        let best = self.high(ticket.best());
        let Ticket::TimedOut { view, named: [a, b], .. } = ticket else {
            return sheaf_types::Ticket::Certified(best);
        };
        let (low, high) = (a.min(b).into(), a.max(b).into());
        let named: &[(u32, &[u16])] = if a == b { &[(low, &[1, 2])] } else { &[(low, &[1]), (high, &[2])] };
        sheaf_types::Ticket::TimedOut(self.network.timeouts(view.into(), named, best))
    }

    fn request(&mut self, call: Call) -> SignRequest {
        match call {
            Call::Vote { view, round, value, ticket } => {
                let vector = later(1, letters(value));
                let basis = match round {
                    1 => Basis::Input(vector),
                    _ => Basis::Justified(Justification {
                        previous: self.certificate(view, round - 1, vector),
                        inputs: None,
                    }),
                };
                SignRequest::Vote {
                    position: at(view.into(), round),
                    basis,
                    ticket: Some(self.ticket(ticket)),
                }
            }
            Call::Timeout { view, named, ticket } => SignRequest::Timeout {
                ticket: self.ticket(ticket),
                empty: self.certificate(view, 3, skips(1)),
                best: self.high(named),
            },
        }
    }
}

struct NoDisk;

impl SafetyStore for NoDisk {
    fn save(&mut self, _: &SafetyData) -> Result<(), String> {
        Ok(())
    }
}

fn answer(result: Result<Response, Refusal>, signed_so_far: &mut Vec<Response>) -> Answer {
    match result {
        Ok(signed) if signed_so_far.contains(&signed) => Answer::Repeated,
        Ok(signed) => {
            signed_so_far.push(signed);
            Answer::Signed
        }
        Err(Refusal::LastVoted { .. }) => Answer::BeforeLastVote,
        Err(Refusal::TimedOut { .. }) => Answer::TimedOut,
        Err(Refusal::NoTicket { .. }) => Answer::NoTicket,
        Err(Refusal::InvalidCertificate(_)) => Answer::InvalidCertificate,
        Err(Refusal::InvalidInput(_)) => Answer::InvalidInput,
        Err(Refusal::PreferredView { .. }) => Answer::BelowPreferredView,
        Err(other) => panic!("the model has no refusal like: {other}"),
    }
}

#[test]
fn the_models_guardian_answers_as_the_real_one_does() {
    let mut translator = Translator { network: Network::basic(), certificates: BTreeMap::new() };
    let genesis = genesis(&[1; 4], translator.network.committee.parameters().clone());
    let proof = Box::new(EpochProof { genesis: Some(genesis), checkpoints: Vec::new() });
    let (curves, mut answers) = (Arc::new(CachedVerifier::default()), BTreeSet::new());
    for seed in 0..200 {
        let (mut rng, mut model, mut signed) = (Rng::with_seed(seed), sheaf_model::Guardian::NEW, Vec::new());
        let mut real =
            Guardian::new(vec![Box::new(keys(0))], curves.clone(), None, SafetyData::for_new_keys());
        drop(real.handle(Request::Initialize { proof: proof.clone(), name: "v0".into() }).unwrap());
        for near in (2..=LAST_VIEW).flat_map(|view| [view; 4]) {
            let call = random_call(&mut rng, near);
            let request = Request::Message { epoch: Epoch(0), request: translator.request(call) };
            let result = real.handle(request).and_then(|held| real.release(held, &mut NoDisk));
            let expected = model.call(call, None);
            assert_eq!(answer(result, &mut signed), expected, "seed {seed}: {call:?}");
            answers.insert(expected);
        }
    }
    assert_eq!(answers.len(), 8, "some answer never came up: {answers:?}");
}
