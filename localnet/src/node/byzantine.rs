//! Puts the simulator's faulty behaviours between a real node and its transport.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Instant;
use std::{process, thread};

use anyhow::{Context, Result};
use sheaf_actors::{Observer, Outbound, Tap};
use sheaf_config::Home;
use sheaf_consensus::{Audience, Packet};
use sheaf_sim::{Byzantine, Outgoing};
use sheaf_types::{Genesis, Signer, ValidatorIndex};

use super::delay::DelayLine;
use crate::cluster::Misbehaviour;
use crate::output;

/// Beyond these it drops packets, which a faulty node may.
const MAX_UNFILTERED_PACKETS: usize = 4096;
const MAX_DELAYED_PACKETS: usize = 16_384;

enum Traffic {
    /// The first of all, as the node has no transport until it starts.
    Transport(Arc<dyn Outbound>),
    Sent(Audience, Packet),
    Received(ValidatorIndex, Packet),
}

struct Diverted(SyncSender<Traffic>);

impl Outbound for Diverted {
    fn send(&self, to: Audience, packet: Packet) {
        let _ = self.0.try_send(Traffic::Sent(to, packet));
    }
}

/// The filter gets a thread, as it signs and the network's thread must not wait for that.
pub fn spawn(misbehaviour: Misbehaviour, home: &Home, genesis: &Genesis) -> Result<(Tap, Observer)> {
    let me = ValidatorIndex(home.find_in_genesis(genesis)?.try_into()?);
    let keys: Box<dyn Signer> = Box::new(home.load_signing_keys()?);
    let (committee, seed) = (genesis.committee()?, fastrand::u64(..));
    output::progress(format_args!("This node is byzantine: {misbehaviour}, with seed {seed}"));

    let (sender, traffic) = mpsc::sync_channel(MAX_UNFILTERED_PACKETS);
    let line = DelayLine::spawn("withheld", MAX_DELAYED_PACKETS)?;
    let run = move || {
        let _guard = ExitOnPanic;
        filter(Byzantine::new(misbehaviour.behaviour(), committee, me, [(me, keys)], seed), &traffic, &line);
    };
    thread::Builder::new().name("byzantine".into()).spawn(run).context("cannot start a thread")?;

    let observed = sender.clone();
    let observer: Observer =
        Box::new(move |from, packet| _ = observed.try_send(Traffic::Received(from, packet)));
    let tap: Tap = Box::new(move |transport| {
        let _ = sender.send(Traffic::Transport(transport));
        Arc::new(Diverted(sender))
    });
    Ok((tap, observer))
}

fn filter(mut byzantine: Byzantine, traffic: &Receiver<Traffic>, line: &DelayLine) {
    let Ok(Traffic::Transport(transport)) = traffic.recv() else { return };
    for item in traffic {
        let outgoing = match item {
            Traffic::Sent(audience, packet) => byzantine.outgoing(audience, packet),
            Traffic::Received(from, packet) => byzantine.incoming(from, &packet),
            Traffic::Transport(_) => continue,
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
