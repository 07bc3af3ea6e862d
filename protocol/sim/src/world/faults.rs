//! The adversaries that act on machines and links: `crash`, `partition`, `restart`, `guardian-outage` and
//! `suspend`.

use std::time::Duration;

use sheaf_types::Time;

use super::agenda::Due;
use super::network::Damage;
use super::{Role, World};
use crate::chance::between;
use crate::node::Input;
use crate::{Host, Scenario};

const DAY_MS: i64 = 86_400_000;

pub(crate) enum Fault {
    Crash(Host),
    /// Damages the links afresh, or heals them if the network has settled.
    Repartition,
    PowerCut,
    /// One node stays down until the network settles, by when its peers may have pruned what it lacks.
    LongAbsence,
    /// One node goes unheard until the network settles, by when the ledger has forgotten what it holds.
    Isolation,
    /// Sets wall clocks wrong, or right if the network has settled.
    SetClocks,
    Boot(Host),
    StopGuardians,
    StartGuardian(Host),
    /// Resumes the validator whose turn this was, and suspends the next.
    Suspend {
        turn: usize,
    },
}

impl World {
    pub(super) fn plan_faults(&mut self) {
        let unsettled = self.env.scenario.settles_after();
        for validator in self.env.cast.playing(Role::Crashing).collect::<Vec<_>>() {
            self.plan_while_unsettled(unsettled, Fault::Crash(validator));
        }
        if self.env.cast.partitions {
            self.plan_while_unsettled(unsettled / 4, Fault::Repartition);
        }
        // A power cut at time zero would fall within slots that are already held to every promise.
        if self.env.cast.restarts && !unsettled.is_zero() {
            self.plan_while_unsettled(unsettled / 2, Fault::PowerCut);
        }
        if self.env.cast.stops_guardians && !unsettled.is_zero() {
            self.plan_while_unsettled(unsettled / 2, Fault::StopGuardians);
        }
        let Scenario { adversary, retained_epochs, parameters, .. } = &self.env.scenario;
        let epochs = unsettled.div_duration_f64(parameters.epoch_duration) as u64;
        if adversary.disrupts() && retained_epochs.is_some_and(|retained| retained < epochs) {
            self.plan_while_unsettled(unsettled / 8, Fault::LongAbsence);
        }
        if self.env.scenario.outlasts_window() && !self.env.cast.partitions {
            self.plan_while_unsettled(unsettled / 8, Fault::Isolation);
        }
        if self.env.cast.suspends {
            self.inflict(Fault::Suspend { turn: 0 });
        }
    }

    pub(super) fn inflict(&mut self, fault: Fault) {
        match fault {
            Fault::Crash(validator) => {
                // A machine that was never there has no connections to hang.
                let noticed_within = match self.env.now.0 {
                    Duration::ZERO => Some(Duration::ZERO),
                    _ => self.env.rng.bool().then_some(4 * self.env.scenario.parameters.delta),
                };
                self.crash(validator, noticed_within);
            }
            Fault::Repartition => self.repartition(),
            Fault::PowerCut => self.cut_power(),
            Fault::LongAbsence => self.begin_long_absence(),
            Fault::Isolation => self.isolate(),
            Fault::SetClocks => self.set_clocks(),
            Fault::Boot(validator) => self.boot(validator.as_usize()),
            Fault::StopGuardians => self.stop_guardians(),
            Fault::StartGuardian(host) => self.tell_machine(host.as_usize(), Input::GuardianStarts),
            Fault::Suspend { turn } => self.suspend_next(turn),
        }
    }

    fn plan_while_unsettled(&mut self, within: Duration, fault: Fault) {
        let at = self.soon(within);
        self.env.agenda.add(at, Due::Fault(fault));
    }

    /// A random time from now on, and no later than the network settles.
    fn soon(&mut self, within: Duration) -> Time {
        let at = self.env.now + between(&mut self.env.rng, Duration::ZERO, within);
        at.min(Time(self.env.scenario.settles_after())).max(self.env.now)
    }

    fn repartition(&mut self) {
        let (delta, has_settled) = (self.env.scenario.parameters.delta, self.env.has_settled());
        // One validator hears all and is not heard, until its lane is so deep that it must start again.
        let mutes = self.env.rng.u8(..5) == 0;
        let longest = delta
            * if mutes {
                60
            } else if self.env.rng.u8(..4) == 0 {
                16
            } else {
                5
            };
        let until = self.soon(longest);
        let rng = &mut self.env.rng;
        let damage = match rng.u8(..6) {
            _ if has_settled => Damage::None,
            _ if mutes => Damage::Lossy(100),
            0 => Damage::Severed,
            1 => Damage::Lossy(100),
            2 => Damage::Lossy(rng.u8(5..60)),
            3 => Damage::Stalled(until),
            _ => Damage::Erratic(between(rng, delta, 6 * delta)),
        };
        let size = self.env.scenario.hosts();
        let (shape, outcast) = (if mutes { 2 } else { rng.u8(..4) }, rng.usize(..size));
        let side_of = |validator| match shape {
            0 => rng.usize(..size),
            1 => rng.usize(..2),
            // The rest go on without it, so it has to catch up.
            _ => usize::from(validator != outcast),
        };
        let side: Vec<usize> = (0..size).map(side_of).collect();
        let is_one_way = mutes || rng.u8(..3) == 0;
        for from in self.env.hosts() {
            let ours = side[from.as_usize()];
            self.env
                .note(from, None, || format!("is on side {ours}; between sides the damage is {damage:?}"));
            for to in self.env.hosts() {
                let theirs = side[to.as_usize()];
                let is_hit = ours < theirs || (ours > theirs && !is_one_way);
                self.damage(from, to, if is_hit { damage } else { Damage::None });
            }
        }
        if !has_settled {
            self.env.agenda.add(until, Due::Fault(Fault::Repartition));
        }
    }

    fn cut_power(&mut self) {
        let (delta, (victims, longest_outage)) = (self.env.scenario.parameters.delta, self.draw_outage());
        for victim in victims {
            match self.env.rng.u8(..4) {
                0 => self.stop(victim),
                _ => self.crash(victim, Some(2 * delta)),
            }
            self.plan_while_unsettled(longest_outage, Fault::Boot(victim));
        }
        if !self.env.has_settled() {
            self.plan_while_unsettled(8 * delta, Fault::PowerCut);
        }
    }

    fn begin_long_absence(&mut self) {
        let Some(victim) = self.env.rng.choice(self.env.cast.not_faulty().collect::<Vec<_>>()) else {
            return;
        };
        self.crash(victim, Some(self.env.scenario.latency));
        self.env.agenda.add(Time(self.env.scenario.settles_after()), Due::Fault(Fault::Boot(victim)));
    }

    fn isolate(&mut self) {
        let Some(victim) = self.env.rng.choice(self.env.cast.not_faulty().collect::<Vec<_>>()) else {
            return;
        };
        let (damage, is_deaf) = if self.env.rng.bool() {
            (Damage::Severed, true)
        } else {
            (Damage::Lossy(100), self.env.rng.bool())
        };
        self.env.note(victim, None, || format!("is cut off: {damage:?}"));
        for peer in self.env.hosts().filter(|peer| *peer != victim) {
            self.damage(victim, peer, damage);
            self.damage(peer, victim, if is_deaf { damage } else { Damage::None });
        }
        self.env.agenda.add(Time(self.env.scenario.settles_after()), Due::Fault(Fault::Repartition));
    }

    pub(super) fn set_clocks(&mut self) {
        let is_over = self.env.has_settled() && self.env.now > Time::default();
        let (rng, errors) = (&mut self.env.rng, [DAY_MS, DAY_MS, -DAY_MS, 0]);
        let for_all = rng.choice(errors).filter(|_| rng.bool());
        for error in &mut self.env.clock_errors_ms {
            *error = if is_over { 0 } else { for_all.or_else(|| rng.choice(errors)).unwrap_or(0) };
        }
        if !is_over {
            let at = self
                .soon(16 * self.env.scenario.parameters.delta)
                .max(self.env.now + self.env.scenario.latency);
            self.env.agenda.add(at, Due::Fault(Fault::SetClocks));
        }
    }

    fn stop_guardians(&mut self) {
        let (victims, longest_outage) = self.draw_outage();
        for victim in victims {
            self.env.note(victim, None, || "loses its guardian".to_owned());
            self.tell_machine(victim.as_usize(), Input::GuardianStops);
            self.plan_while_unsettled(longest_outage, Fault::StartGuardian(victim));
        }
        if !self.env.has_settled() {
            self.plan_while_unsettled(8 * self.env.scenario.parameters.delta, Fault::StopGuardians);
        }
    }

    /// One honest node, several or all, and for how long at most.
    fn draw_outage(&mut self) -> (Vec<Host>, Duration) {
        let (delta, rng) = (self.env.scenario.parameters.delta, &mut self.env.rng);
        let mut victims: Vec<_> = self.env.cast.not_faulty().collect();
        rng.shuffle(&mut victims);
        victims.truncate(match rng.u8(..3) {
            0 => victims.len(),
            1 => 1,
            _ => rng.usize(1..=victims.len()),
        });
        (victims, if rng.u8(..4) == 0 { 16 * delta } else { 2 * delta })
    }

    /// It goes on for ever. Once the network has settled a pause lasts one round, or what Δ leaves to spare
    /// for each hop of a block.
    fn suspend_next(&mut self, turn: usize) {
        let order: Vec<_> = self.env.cast.not_faulty().collect();
        self.resume(order[turn % order.len()]);
        let scenario = &self.env.scenario;
        let pause = if self.env.has_settled() {
            scenario.slack().map_or(scenario.latency, |slack| {
                (slack / scenario.hops()).clamp(scenario.latency / 100, scenario.latency)
            })
        } else {
            between(&mut self.env.rng, scenario.latency, 3 * scenario.parameters.delta)
        };
        if order.len() > 1 {
            self.suspend(order[(turn + 1) % order.len()]);
            self.env.agenda.add(self.env.now + pause, Due::Fault(Fault::Suspend { turn: turn + 1 }));
        }
    }
}
