//! The node's side of its guardian, be that in this process or another. Requests that arrive together share one
//! call, and so one sync.

mod attach;
mod batch;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::bail;
use sheaf_consensus::{Event, SignedBefore};
use sheaf_safety::{Contradiction, DoubleSignDetector, ObservedSignature, Refusal, Request, Response};
use sheaf_types::{BlockRef, Epoch, Time};

use self::batch::Publication;
use crate::{
    CallFailure, Database, DatabaseError, Effects, EpochContext, GuardianStatus, Machine, Now, Report, Sign,
    SignerInput,
};

/// A guardian that cannot be reached is tried again after this long.
const REDIAL_INTERVAL: Duration = Duration::from_millis(250);
/// A guardian that is there and will not sign is asked again after this long, as its operator may yet give it keys.
const RECHECK_INTERVAL: Duration = Duration::from_secs(2);

type Out = Effects<Arc<[Request]>>;
type Answers = Vec<Result<Response, Refusal>>;

/// Its task is to put some requests to the guardian, and to answer with [`SignerInput::Answered`].
pub struct GuardianClient<D> {
    context: Arc<EpochContext>,
    /// This is present while the guardian signs for this epoch.
    detector: Option<DoubleSignDetector>,
    queue: Vec<Sign>,
    /// The call that the guardian is answering.
    call: Option<Call>,
    /// The newest blocks for whose slots the guardian has signed another, and their descendants.
    withheld: BTreeSet<BlockRef>,
    attach_at: Option<Time>,
    /// The guardian has forgotten a signature, and is asked for nothing more.
    is_disowned: bool,
    has_guardian: bool,
    database: Arc<D>,
}

/// What a call to the guardian is for.
enum Call {
    /// It asks which epoch the guardian is in.
    Probe,
    /// It shows the guardian the epochs after the one that it is in.
    Initialize {
        from: Epoch,
    },
    Sign {
        requests: Arc<[Request]>,
        publications: Vec<Publication>,
    },
    /// It fetches the guardian's state, as these signatures are not in the copy here. Another node on the same
    /// guardian may have asked for them. While attaching, `ready` is for the replica if all is well.
    Recheck {
        suspects: Vec<ObservedSignature>,
        ready: Option<SignedBefore>,
    },
    /// It fetches the guardian's state, as a checkpoint whose proof began at this size was refused.
    Compare {
        signed_log_size: u64,
    },
}

/// Why nothing can be signed.
enum Absence {
    /// This node is not in the set.
    Outsider,
    Away(String),
    Idle(String),
    Forgetful(Contradiction),
    Fatal(anyhow::Error),
}

impl<E: DatabaseError> From<E> for Absence {
    fn from(error: E) -> Self {
        Self::Fatal(error.into())
    }
}

impl<D: Database> Machine for GuardianClient<D> {
    type Input = SignerInput;
    type Task = Arc<[Request]>;

    fn on_input(&mut self, input: SignerInput, now: Now, out: &mut Out) -> anyhow::Result<()> {
        let outcome = match input {
            SignerInput::Enter(context) => {
                self.context = context;
                self.attach(out)
            }
            SignerInput::Sign(sign) => {
                self.enqueue(sign, out);
                Ok(())
            }
            SignerInput::Flush => self.flush(out),
            SignerInput::Observed(observed) => {
                self.examine(vec![observed], None, out);
                Ok(())
            }
            SignerInput::Answered(Ok(answers)) => self.on_answers(answers, out),
            SignerInput::Answered(Err(CallFailure { reason, is_fatal: true })) => {
                bail!("the guardian stopped: {reason}")
            }
            SignerInput::Answered(Err(CallFailure { reason, .. })) => Err(Absence::Away(reason)),
        };
        outcome.or_else(|absence| self.carry_on_without(absence, now.time, out))
    }

    fn on_tick(&mut self, now: Now, out: &mut Out) -> anyhow::Result<()> {
        match self.attach_at {
            Some(due) if due <= now.time => self.on_input(SignerInput::Enter(self.context.clone()), now, out),
            _ => Ok(()),
        }
    }

    fn deadline(&self) -> Option<Time> {
        self.attach_at
    }
}

impl<D: Database> GuardianClient<D> {
    pub(crate) fn new(context: Arc<EpochContext>, has_guardian: bool, database: Arc<D>) -> Self {
        Self {
            context,
            detector: None,
            queue: Vec::new(),
            call: None,
            withheld: BTreeSet::new(),
            attach_at: Some(Time::default()),
            is_disowned: false,
            has_guardian,
            database,
        }
    }

    fn ask(&mut self, request: Request, call: Call, out: &mut Out) {
        self.call = Some(call);
        out.task(Arc::new([request]));
    }

    fn on_answers(&mut self, answers: Answers, out: &mut Out) -> Result<(), Absence> {
        match self.call.take() {
            None => Ok(()),
            Some(Call::Probe) => self.initialize(attach::state_in(answers)?.epoch, out),
            Some(Call::Initialize { from }) => self.on_initialized(from, attach::state_in(answers)?, out),
            Some(Call::Sign { requests, publications }) => {
                self.on_signed(&requests, publications, answers, out)
            }
            Some(Call::Recheck { suspects, ready }) => {
                let detector = self.adopt(attach::state_in(answers)?)?;
                suspects
                    .iter()
                    .try_for_each(|suspect| detector.check(suspect))
                    .map_err(Absence::Forgetful)?;
                self.announce(ready, out);
                Ok(())
            }
            // Attaching again repeats the request, as an epoch's last checkpoint has no successor to make up for it.
            Some(Call::Compare { signed_log_size }) => {
                match self.adopt(attach::state_in(answers)?)?.state().signed_log_size() == signed_log_size {
                    true => Ok(()),
                    false => Err(Absence::Away("another node has used the guardian".into())),
                }
            }
        }
    }

    /// The replica follows the chain meanwhile, and repeats its requests when the guardian is back.
    fn carry_on_without(&mut self, absence: Absence, now: Time, out: &mut Out) -> anyhow::Result<()> {
        (self.detector, self.call) = (None, None);
        out.tell_replica(&self.context, Event::GuardianAway);
        let (status, pause) = match absence {
            Absence::Fatal(error) => return Err(error),
            Absence::Outsider => (GuardianStatus::NotNeeded, None),
            Absence::Away(reason) => (GuardianStatus::NotSigning(reason), Some(REDIAL_INTERVAL)),
            Absence::Idle(reason) => (GuardianStatus::NotSigning(reason), Some(RECHECK_INTERVAL)),
            Absence::Forgetful(contradiction) => {
                self.is_disowned = true;
                (GuardianStatus::Disowned(contradiction), None)
            }
        };
        out.report(Report::Guardian(status));
        self.attach_at = pause.map(|pause| now + pause);
        Ok(())
    }
}
