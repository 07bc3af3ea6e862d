//! Puts the simulator's faulty behaviours between a real node and its transport.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Instant;
use std::{process, thread};

use anyhow::{Context, Result};
use sheaf_actors::{Eavesdropper, Outbound, Parts, Tap};
use sheaf_config::Home;
use sheaf_consensus::{Audience, Packet};
use sheaf_guardian::{Answers, GuardianLink, LinkError};
use sheaf_keystore::Keyring;
use sheaf_safety::Request;
use sheaf_sim::{Behaviour, Byzantine, Outgoing};
use sheaf_types::{Committee, Epoch, Signer, ValidatorIndex};

use super::delay::DelayLine;
use crate::cluster::Misbehaviour;
use crate::output;

/// Beyond these it drops packets, which a faulty node may.
const MAX_UNFILTERED_PACKETS: usize = 4096;
const MAX_DELAYED_PACKETS: usize = 16_384;

enum Traffic {
    /// Comes before an epoch's packets.
    Opened(Committee, ValidatorIndex, Arc<dyn Outbound>),
    Sent(Audience, Packet),
    Received(ValidatorIndex, Packet),
}

struct Diverted {
    committee: Committee,
    filter: SyncSender<(Epoch, Traffic)>,
    transport: Arc<dyn Outbound>,
}

impl Outbound for Diverted {
    fn send(&self, to: Audience, packet: Packet) {
        match to {
            // The behaviours are aimed at validators.
            Audience::Peer(peer) if !self.committee.contains(peer) => self.transport.send(to, packet),
            _ => _ = self.filter.try_send((self.committee.epoch(), Traffic::Sent(to, packet))),
        }
    }
}

/// The filter signs behind the guardian's back, which the node would notice.
pub fn cover_up(parts: &mut Parts) {
    parts.guardian = parts.guardian.take().map(|link| Box::new(Accomplice(link)) as Box<dyn GuardianLink>);
}

struct Accomplice(Box<dyn GuardianLink>);

impl GuardianLink for Accomplice {
    fn call(&mut self, requests: &[Request]) -> Result<Answers, LinkError> {
        let mut answers = self.0.call(requests)?;
        Byzantine::cover_up(requests, &mut answers);
        Ok(answers)
    }

    fn features(&self) -> Option<Vec<String>> {
        self.0.features()
    }
}

/// The filter gets a thread, as it signs and the network's thread must not wait for that.
pub fn spawn(misbehaviour: Misbehaviour, home: &Home) -> Result<Tap> {
    let keyring = home.guardian().read_keys()?.open(&home.load_config()?.custody.passphrase(home))?;
    let seed = fastrand::u64(..);
    output::progress(format_args!("This node is byzantine: {misbehaviour}, with seed {seed}"));

    let (sender, traffic) = mpsc::sync_channel(MAX_UNFILTERED_PACKETS);
    let line = DelayLine::spawn("withheld", MAX_DELAYED_PACKETS)?;
    let run = move || {
        let _guard = ExitOnPanic;
        filter(misbehaviour.behaviour(), &keyring, seed, &traffic, &line);
    };
    thread::Builder::new().name("byzantine".into()).spawn(run).context("cannot start a thread")?;

    Ok(Box::new(move |committee, me, transport| {
        if !committee.contains(me) {
            return (transport, None);
        }
        let (epoch, members, heard) = (committee.epoch(), committee.clone(), sender.clone());
        let _ = sender.send((epoch, Traffic::Opened(committee.clone(), me, transport.clone())));
        let eavesdropper: Eavesdropper = Box::new(move |from, packet| {
            if members.contains(from) {
                let _ = heard.try_send((epoch, Traffic::Received(from, packet)));
            }
        });
        let diverted = Diverted { committee: committee.clone(), filter: sender.clone(), transport };
        (Arc::new(diverted), Some(eavesdropper))
    }))
}

fn filter(
    behaviour: Behaviour,
    keyring: &Keyring,
    seed: u64,
    traffic: &Receiver<(Epoch, Traffic)>,
    line: &DelayLine,
) {
    let mut epochs = BTreeMap::<Epoch, (Byzantine, Arc<dyn Outbound>)>::new();
    for (epoch, item) in traffic {
        let (outgoing, transport) = match (item, epochs.get_mut(&epoch)) {
            (Traffic::Opened(committee, me, transport), _) => {
                let listed = committee.members()[me.as_usize()].vote_key;
                let keys = keyring.keys().find(|keys| keys.vote_key() == listed);
                let keys = keys.map(|keys| (me, Box::new(keys) as Box<dyn Signer>));
                // The last epoch's packets may still be on their way here.
                epochs.retain(|earlier, _| *earlier + 1 >= epoch);
                epochs.insert(epoch, (Byzantine::new(behaviour, committee, me, keys, seed), transport));
                continue;
            }
            (Traffic::Sent(to, packet), Some((mask, transport))) => (mask.outgoing(to, packet), transport),
            (Traffic::Received(from, packet), Some((mask, transport))) => {
                (mask.incoming(from, &packet), transport)
            }
            (_, None) => continue,
        };
        for Outgoing { to, packet, delay } in outgoing {
            let transport = transport.clone();
            let send = move || transport.send(Audience::Peers(to), packet);
            if delay.is_zero() { send() } else { line.schedule(Instant::now() + delay, 1, send) }
        }
    }
}

/// Without its filter the node would be merely silent, while `status` still named a behaviour.
struct ExitOnPanic;

impl Drop for ExitOnPanic {
    fn drop(&mut self) {
        if thread::panicking() {
            process::exit(1);
        }
    }
}
