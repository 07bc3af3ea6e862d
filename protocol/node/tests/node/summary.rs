//! Effects in a few words each, so that a test can list what it expects.

use std::fmt::Debug;

use sheaf_consensus::{Event, Packet};
use sheaf_node_core::{
    ConsensusInput, Effect, Envelope, ExecutorInput, GuardianStatus, NetworkCommand, Report, SyncInput,
};

fn variant(value: &impl Debug) -> String {
    format!("{value:?}").chars().take_while(char::is_ascii_alphabetic).collect()
}

pub fn of<Task>(effects: &[Effect<Task>]) -> Vec<String> {
    effects.iter().map(word).collect()
}

pub fn word<Task>(effect: &Effect<Task>) -> String {
    match effect {
        Effect::Tell(envelope) => addressee(envelope),
        Effect::Network(NetworkCommand::Send { packet: Packet::Sync(message), .. }) => {
            format!("send {}", variant(message))
        }
        Effect::Network(NetworkCommand::Send { packet, .. }) => format!("send {}", variant(packet)),
        Effect::Network(NetworkCommand::Answer { message, .. }) => format!("answer {}", variant(message)),
        Effect::Network(NetworkCommand::Restore { message, .. }) => format!("restore {}", variant(message)),
        Effect::Network(NetworkCommand::Join { .. }) => "join".into(),
        Effect::Network(NetworkCommand::Dial(_)) => "dial".into(),
        Effect::Report(Report::Discarded(reason)) => format!("discard {reason}"),
        Effect::Report(Report::Guardian(GuardianStatus::NotSigning(reason))) => {
            format!("not signing: {reason}")
        }
        Effect::Report(Report::Guardian(status)) => variant(status),
        Effect::Report(Report::Receipts(_)) => "receipts".into(),
        Effect::Report(Report::Throttled) => "throttled".into(),
        Effect::Report(Report::FrameHeld) => "held".into(),
        Effect::Report(Report::Distrusted { offence, penalty, .. }) => {
            format!("distrust {offence:?} {penalty:?}")
        }
        Effect::Report(_) => "report".into(),
        Effect::Task(_) => "task".into(),
        Effect::Halt(cause) => format!("halt: {cause:#}"),
    }
}

fn addressee(envelope: &Envelope) -> String {
    let name = match envelope {
        Envelope::Consensus(ConsensusInput::Event { event, .. }) => return event_name(event),
        Envelope::Consensus(_) => "consensus",
        Envelope::Router(_) => "router",
        Envelope::Shreds(_) => "shreds",
        Envelope::Proposer(_) => "proposer",
        Envelope::Checker(_) => "checker",
        Envelope::Signer(_) => "signer",
        Envelope::Writer(_) => "writer",
        Envelope::Executor(ExecutorInput::Deliver(_)) => "deliver",
        Envelope::Executor(_) => "executor",
        Envelope::Sync(SyncInput::LeftBehind(_)) => "left behind",
        Envelope::Sync(_) => "sync",
        Envelope::Pruner(_) => "pruner",
        Envelope::Fetcher(_) => "fetcher",
        Envelope::Server(_) => "server",
    };
    name.into()
}

fn event_name(event: &Event) -> String {
    format!("replica {}", variant(event))
}
