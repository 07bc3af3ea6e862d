//! A batch from a compromised node, put to a guardian that is ready to sign.

use std::sync::{Arc, LazyLock};

use sheaf_fixtures::{Network, SLOT, at, genesis, group, ids, later, skips};
use sheaf_safety::{Guardian, Refusal, Request, Response, SafetyData, SafetyStore};
use sheaf_types::{
    Basis, Digest, Epoch, EpochProof, ExtensionProof, Parameters, SignRequest, Ticket, ValidatorIndex,
    decode, encode,
};

use crate::certificates::epoch_end;
use crate::credulous::Credulous;

static INITIALIZE: LazyLock<Request> = LazyLock::new(|| Request::Initialize {
    proof: EpochProof { genesis: Some(genesis(&[1; 4], Parameters::default())), checkpoints: Vec::new() }
        .into(),
    name: "v0".into(),
});

/// Every record that a guardian saves must load again.
#[derive(Default)]
struct Records(Vec<Vec<u8>>);

impl SafetyStore for Records {
    fn save(&mut self, data: &SafetyData) -> Result<(), String> {
        let bytes = data.to_bytes();
        assert_eq!(SafetyData::from_bytes(&bytes).as_ref(), Ok(data));
        self.0.push(bytes);
        Ok(())
    }
}

pub fn run(bytes: &[u8]) -> bool {
    decode(bytes).is_ok_and(|requests| serve(requests).0.iter().all(Result::is_ok))
}

fn serve(requests: Vec<Request>) -> (Vec<Result<Response, Refusal>>, Records) {
    let mut guardian =
        Guardian::new(vec![Box::new(Credulous)], Arc::new(Credulous), None, SafetyData::for_new_keys());
    let mut records = Records::default();
    let answer = |request| guardian.handle(request).and_then(|held| guardian.release(held, &mut records));
    ([INITIALIZE.clone()].into_iter().chain(requests).map(answer).collect(), records)
}

fn requests() -> Vec<Request> {
    let (network, epoch) = (Network::fast(), Epoch(0));
    let (best, end) = (network.output(2, later(1, "a-")), epoch_end(&network));
    let vote = |position, basis| Request::Message {
        epoch,
        request: SignRequest::Vote { position, basis, ticket: None },
    };
    let (ticket, empty) = (Ticket::Certified(best.clone()), network.output(3, skips(2)));
    let genesis = Some(genesis(&[1; 4], Parameters::default()));
    vec![
        Request::Proposal { epoch, author: ValidatorIndex(0), slot: SLOT, roots: vec![Digest([5; 32])] },
        vote(at(1, 1), Basis::Input(ids("a-cd"))),
        vote(at(1, 2), Basis::Justified(network.after(1, [group("a-cd", &[0, 1, 3])]))),
        Request::Message { epoch, request: SignRequest::Timeout { ticket, empty, best } },
        Request::Checkpoint {
            checkpoint: end.checkpoint.clone().into(),
            extension: ExtensionProof(Vec::new()),
            execution: None,
        },
        Request::ConsensusState,
        Request::Initialize {
            proof: EpochProof { genesis, checkpoints: vec![end] }.into(),
            name: "v0".into(),
        },
    ]
}

pub fn seeds() -> Vec<Vec<u8>> {
    requests().chunks(1).map(encode).chain([encode(&requests())]).collect()
}

/// What a guardian answers to the seeds, and then to the same again, which is too late.
pub fn answers() -> Vec<Vec<u8>> {
    serve([requests(), requests()].concat()).0.iter().map(encode).collect()
}

/// The records that it saves on the way.
pub(crate) fn records() -> Vec<Vec<u8>> {
    serve(requests()).1.0
}
