//! Takes requests, and lets no answer out before the record of it is durable.

use std::sync::Arc;

use sheaf_types::{Committee, Ed25519Key, Epoch, EpochProof, Scheme, Signer, ValidatorIndex};

use crate::epochs::verify_proof;
use crate::signing::Signing;
use crate::{ConsensusState, Idle, Refusal, Request, Response, SafetyData};

/// No validator's name is longer.
const MAX_NAME_BYTES: usize = 64;

/// Where [`SafetyData`] is kept.
pub trait SafetyStore {
    /// Returns once `data` would survive a loss of power.
    fn save(&mut self, data: &SafetyData) -> Result<(), String>;
}

/// A signature that may not leave until the record of it is durable. See [`Guardian::release`].
#[must_use]
pub struct Held<T>(T);

/// Applies the signing rules. It does no I/O: the caller supplies the store when it releases a signature.
pub struct Guardian {
    /// Keys are never removed, as a [`Seat`] points into this list.
    keys: Vec<Box<dyn Signer>>,
    scheme: Arc<dyn Scheme>,
    execution_key: Option<Ed25519Key>,
    data: SafetyData,
    unsaved: bool,
    /// The record holds only a waypoint, so a node must show the validators again after every start.
    active: Option<ActiveEpoch>,
}

struct ActiveEpoch {
    committee: Committee,
    seat: Result<Seat, Idle>,
}

#[derive(Clone, Copy)]
struct Seat {
    me: ValidatorIndex,
    keys: usize,
}

impl Guardian {
    pub fn new(
        keys: Vec<Box<dyn Signer>>,
        scheme: Arc<dyn Scheme>,
        execution_key: Option<Ed25519Key>,
        data: SafetyData,
    ) -> Self {
        // A process killed between a write and its sync reads back a record that is not durable yet.
        Self { keys, scheme, execution_key, data, unsaved: true, active: None }
    }

    /// Adds signing keys, which are considered from the next [`Request::Initialize`] on.
    pub fn add_keys(&mut self, keys: Box<dyn Signer>) {
        self.keys.push(keys);
    }

    pub fn handle(&mut self, request: Request) -> Result<Held<Response>, Refusal> {
        let response = match request {
            Request::ConsensusState => Response::State(self.state()),
            Request::Initialize { proof, name } => {
                self.initialize(&proof, name)?;
                Response::State(self.state())
            }
            Request::Proposal { epoch, author, slot, roots } => {
                Response::Proposal(self.signing(epoch)?.proposal(author, slot, &roots)?)
            }
            Request::Message { epoch, request } => Response::Signed(self.signing(epoch)?.message(request)?),
            Request::Checkpoint { checkpoint, extension, execution } => Response::Checkpoint(
                self.signing(checkpoint.epoch)?.checkpoint(&checkpoint, &extension, execution)?,
            ),
        };
        Ok(Held(response))
    }

    /// Saves the record unless this guardian already has, and hands the signature over. Sign several things
    /// and then release them, and one save covers them all.
    pub fn release<T>(&mut self, held: Held<T>, store: &mut dyn SafetyStore) -> Result<T, Refusal> {
        if self.unsaved {
            store.save(&self.data).map_err(Refusal::Storage)?;
            self.unsaved = false;
        }
        Ok(held.0)
    }

    fn state(&self) -> Box<ConsensusState> {
        let at_rest = ConsensusState::at_rest(&self.data);
        Box::new(match &self.active {
            None => at_rest,
            Some(ActiveEpoch { committee, seat }) => ConsensusState {
                is_initialized: true,
                validator: seat.as_ref().ok().map(|seat| seat.me),
                idle: seat.clone().err(),
                pipeline_depth: committee.parameters().pipeline_depth,
                ..at_rest
            },
        })
    }

    fn initialize(&mut self, proof: &EpochProof, name: String) -> Result<(), Refusal> {
        Refusal::unless_within(name.len(), MAX_NAME_BYTES, "bytes in its name")?;
        let committee = verify_proof(proof, &self.data, self.scheme.as_ref())?;
        if self.data.is_before(committee.opening()) {
            self.data.enter(committee.opening());
            self.unsaved = true;
        } else if let Some(ActiveEpoch { seat: Ok(seat), .. }) = &self.active
            && committee.name(seat.me) != name
        {
            // A second, misconfigured node must not unseat the first.
            return Err(Refusal::OtherValidator { signing_for: committee.name(seat.me).into(), asked: name });
        }
        self.active = Some(ActiveEpoch { seat: self.seat(&committee, name), committee });
        Ok(())
    }

    fn seat(&self, committee: &Committee, name: String) -> Result<Seat, Idle> {
        if let Some(recovery) = self.data.recovery {
            return Err(Idle::Recovering(recovery));
        }
        let epoch = committee.epoch();
        let Some(me) = committee.index_of(&name) else { return Err(Idle::NotInSet { name, epoch }) };
        let listed = &committee.members()[me.as_usize()];
        let keys = self.keys.iter().position(|keys| keys.signs_for(listed));
        Ok(Seat { me, keys: keys.ok_or(Idle::KeysNotHeld { name, epoch })? })
    }

    /// Grants use of the keys, if the guardian has a seat in the epoch. There is no other way to sign.
    fn signing(&mut self, asked: Epoch) -> Result<Signing<'_>, Refusal> {
        let ActiveEpoch { committee, seat } = self.active.as_ref().ok_or(Refusal::NotInitialized)?;
        if asked != committee.epoch() {
            return Err(Refusal::WrongEpoch { current: committee.epoch(), asked });
        }
        let Seat { me, keys } = seat.clone()?;
        Ok(Signing {
            committee,
            me,
            keys: self.keys[keys].as_ref(),
            execution_key: self.execution_key,
            data: &mut self.data,
            unsaved: &mut self.unsaved,
        })
    }
}
