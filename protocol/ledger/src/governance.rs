//! Applies system transactions to the charter that the next epoch will have.

use std::collections::BTreeSet;

use sheaf_types::{
    Approval, Change, Charter, Committee, Digest, Ed25519Key, Feature, GenesisError, Order, Stake,
    SystemTransaction, Validator,
};

/// Why a system transaction changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error("it is not a system transaction of a version that this build reads")]
    Malformed,
    #[error("its block holds more than {} system transactions", SystemTransaction::MAX_PER_BLOCK)]
    Crowded,
    #[error("it is for the network with genesis {0}")]
    WrongChain(Digest),
    #[error(
        "it has sequence number {found}, and the next is {expected}: it is a replay, or another change came first"
    )]
    Sequence { found: u64, expected: u64 },
    #[error("its operators hold {stake} stake, and a quorum is {needed}; have more of them sign it")]
    NoQuorum { stake: Stake, needed: Stake },
    #[error("it lacks the signature of the operator of {0}")]
    NotOperator(String),
    #[error("the signature of operator {0} does not verify")]
    Signature(Ed25519Key),
    #[error("there is no validator {0:?}")]
    Unknown(String),
    #[error("{0} has been added or has rotated in this epoch; wait for the next")]
    RotatedAlready(String),
    #[error("the result would be invalid: {0}")]
    Invalid(String),
}

impl From<GenesisError> for Rejection {
    fn from(error: GenesisError) -> Self {
        Self::Invalid(error.to_string())
    }
}

/// The charter `draft` with `transaction` applied. `committee` is the current epoch's, whose operators decide.
pub fn amend(
    draft: &Charter,
    transaction: &SystemTransaction,
    committee: &Committee,
) -> Result<Charter, Rejection> {
    if transaction.genesis != committee.genesis() {
        return Err(Rejection::WrongChain(transaction.genesis));
    }
    let amended = match &transaction.order {
        Order::Motion(changes) => carry_motion(draft, changes, transaction, committee)?,
        Order::Rotation(validator) => rotate(draft, validator, transaction, committee)?,
    };
    amended.validate()?;
    Ok(amended)
}

fn carry_motion(
    draft: &Charter,
    changes: &[Change],
    transaction: &SystemTransaction,
    committee: &Committee,
) -> Result<Charter, Rejection> {
    check_sequence(transaction, draft.motion_sequence)?;
    let operators: BTreeSet<Ed25519Key> =
        transaction.approvals.iter().map(|approval| approval.operator_key).collect();
    let backers = || committee.members().iter().filter(|member| operators.contains(&member.operator_key));
    let (stake, needed) = (backers().map(|member| member.stake).sum(), committee.quorum());
    if stake < needed {
        return Err(Rejection::NoQuorum { stake, needed });
    }
    backers().try_for_each(|member| check_approval(transaction, member))?;
    let mut amended = Charter { motion_sequence: draft.motion_sequence + 1, ..draft.clone() };
    changes.iter().try_for_each(|change| make(change, &mut amended))?;
    if committee.parameters().has(Feature::GuardedHandover) {
        undo_clashing_rotations(&mut amended, &committee.opening().state.charter);
    }
    Ok(amended)
}

/// A validator that sees a motion coming could rotate to a key or the address of a validator that it adds. The motion
/// has a quorum behind it, so the rotation gives way. Undoing one may bring back a clash with another.
fn undo_clashing_rotations(amended: &mut Charter, opening: &Charter) {
    loop {
        let before_rotation = |validator: &Validator| {
            let sequence = opening.rotation_sequences.get(&validator.name)? + 1;
            let old = opening.registered().find(|old| old.name == validator.name)?;
            let old = Validator { stake: validator.stake, ..old.clone() };
            let clashes =
                || amended.registered().any(|other| other.name != old.name && other.clashes_with(validator));
            (amended.rotation_sequences.get(&old.name) == Some(&sequence) && old != *validator && clashes())
                .then_some(old)
        };
        let Some(old) = amended.registered().find_map(before_rotation) else { return };
        replace(amended, &old);
    }
}

/// Gives the validator of `new`'s name its keys and address.
fn replace(charter: &mut Charter, new: &Validator) {
    for old in charter.validators.iter_mut().chain(&mut charter.standby).filter(|old| old.name == new.name) {
        *old = Validator { stake: old.stake, ..new.clone() };
    }
}

fn make(change: &Change, charter: &mut Charter) -> Result<(), Rejection> {
    match change {
        Change::Add(validator) => {
            validator.validate()?;
            // Above every number that an earlier validator of this name used, so its rotations stay spent.
            charter.rotation_sequences.insert(validator.name.clone(), charter.motion_sequence << 32);
            seat(charter, (**validator).clone());
        }
        Change::Remove { name } => {
            unseat(charter, name)?;
            charter.rotation_sequences.remove(name);
        }
        Change::SetStake { name, stake } => set_stake(charter, name, *stake)?,
        Change::SetParameters(parameters) => charter.parameters = parameters.clone(),
        Change::EndEpoch => {}
    }
    Ok(())
}

fn rotate(
    draft: &Charter,
    new: &Validator,
    transaction: &SystemTransaction,
    committee: &Committee,
) -> Result<Charter, Rejection> {
    let (name, unknown) = (&new.name, || Rejection::Unknown(new.name.clone()));
    let sequence = *draft.rotation_sequences.get(name).ok_or_else(unknown)?;
    check_sequence(transaction, sequence)?;
    // One an epoch, as each costs every node a pairing.
    if committee.opening().state.charter.rotation_sequences.get(name) != Some(&sequence) {
        return Err(Rejection::RotatedAlready(name.clone()));
    }
    check_approval(transaction, draft.registered().find(|old| old.name == *name).ok_or_else(unknown)?)?;
    new.validate()?;
    let mut amended = draft.clone();
    amended.rotation_sequences.insert(name.clone(), sequence + 1);
    replace(&mut amended, new);
    Ok(amended)
}

/// Gives registered validators the stakes that the application wants. If they would make
/// the set invalid, it stays as it is.
pub(crate) fn with_stakes(draft: &Charter, stakes: &[(String, Stake)]) -> Charter {
    let mut staked = draft.clone();
    let mut known =
        stakes.iter().filter(|(name, _)| draft.registered().any(|validator| validator.name == *name));
    let applied = known.try_for_each(|(name, stake)| set_stake(&mut staked, name, *stake));
    if applied.is_ok() && staked.validate().is_ok() { staked } else { draft.clone() }
}

fn check_sequence(transaction: &SystemTransaction, expected: u64) -> Result<(), Rejection> {
    let found = transaction.sequence;
    if found == expected { Ok(()) } else { Err(Rejection::Sequence { found, expected }) }
}

fn check_approval(transaction: &SystemTransaction, validator: &Validator) -> Result<(), Rejection> {
    let key = validator.operator_key;
    match transaction.approvals.iter().find(|approval| approval.operator_key == key) {
        Some(Approval { signature, .. }) if key.has_signed(&transaction.message(), signature) => Ok(()),
        Some(_) => Err(Rejection::Signature(key)),
        None => Err(Rejection::NotOperator(validator.name.clone())),
    }
}

fn set_stake(charter: &mut Charter, name: &str, stake: Stake) -> Result<(), Rejection> {
    match charter.validators.iter_mut().find(|validator| validator.name == name) {
        Some(validator) if stake > 0 => validator.stake = stake,
        _ => {
            let validator = unseat(charter, name)?;
            seat(charter, Validator { stake, ..validator });
        }
    }
    Ok(())
}

fn seat(charter: &mut Charter, validator: Validator) {
    if validator.stake == 0 { &mut charter.standby } else { &mut charter.validators }.push(validator);
}

fn unseat(charter: &mut Charter, name: &str) -> Result<Validator, Rejection> {
    let take = |list: &mut Vec<Validator>| list.extract_if(.., |validator| validator.name == name).next();
    take(&mut charter.validators)
        .or_else(|| take(&mut charter.standby))
        .ok_or_else(|| Rejection::Unknown(name.to_owned()))
}
