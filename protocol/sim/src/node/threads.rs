//! A mailbox and a thread for each machine. Threads that are ready take turns in a random order, so every order in
//! which real threads could run is tried.

use std::collections::VecDeque;
use std::time::Duration;

use sheaf_node_core::{Effect, Envelope, Machine, Now};
use sheaf_types::Time;

use super::tasks::Task;
use super::{Input, Node};
use crate::world::Env;

/// A run starts at this time since 1970. It is far from zero, as a real clock is.
const WALL_CLOCK_START: Duration = Duration::from_secs(1_800_000_000);

/// Declares a thread for each machine, and the calls that reach a machine by its thread.
macro_rules! threads {
    ($($thread:ident => $machine:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Thread {
            /// The transport's thread, which gives the router what arrives.
            Network,
            $($thread,)*
        }

        impl Thread {
            const ALL: &[Self] = &[Self::Network, $(Self::$thread,)*];

            fn of(envelope: &Envelope) -> Self {
                match envelope {
                    Envelope::Router(_) => Self::Network,
                    $(Envelope::$thread(_) => Self::$thread,)*
                }
            }
        }

        impl Node {
            fn deliver(&mut self, envelope: Envelope, now: Now) -> Vec<Effect<Task>> {
                match envelope {
                    Envelope::Router(_) => vec![Effect::Tell(envelope)],
                    $(Envelope::$thread(input) => Task::wrap(self.machines.$machine.handle(input, now)),)*
                }
            }

            fn tick(&mut self, thread: Thread, now: Now) -> Vec<Effect<Task>> {
                match thread {
                    Thread::Network => Vec::new(),
                    $(Thread::$thread => Task::wrap(self.machines.$machine.tick(now)),)*
                }
            }

            fn deadline(&self, thread: Thread) -> Option<Time> {
                let deadline = match thread {
                    Thread::Network => None,
                    $(Thread::$thread => self.machines.$machine.deadline(),)*
                };
                deadline.map(|deadline| self.booted_at + deadline.0)
            }
        }
    };
}

threads! {
    Consensus => consensus,
    Shreds => shreds,
    Proposer => proposer,
    Checker => checker,
    Signer => signer,
    Writer => writer,
    Executor => executor,
    Sync => sync,
    Pruner => pruner,
    Fetcher => fetcher,
    Server => server,
}

#[derive(Default)]
pub(super) struct Threads {
    states: [ThreadState; Thread::ALL.len()],
    /// These are not blocked, and may have something to do.
    ready: Vec<Thread>,
}

#[derive(Default)]
struct ThreadState {
    mailbox: VecDeque<Envelope>,
    /// The answers to its tasks, which go before the mailbox.
    answers: VecDeque<Envelope>,
    /// What is left to perform of the machine's last step.
    effects: std::vec::IntoIter<Effect<Task>>,
    /// It is computing, or waiting for `task`.
    is_blocked: bool,
    task: Option<Task>,
    needs_tick: bool,
    timer: Option<Time>,
}

impl Threads {
    pub fn start(&mut self) {
        self.states.iter_mut().for_each(|state| state.needs_tick = true);
        self.ready = Thread::ALL.to_vec();
    }

    pub fn post(&mut self, envelope: Envelope) {
        let thread = Thread::of(&envelope);
        self.state(thread).mailbox.push_back(envelope);
        self.wake(thread);
    }

    pub fn on_timer(&mut self, thread: Thread, now: Time) {
        if self.state(thread).timer.take_if(|at| *at <= now).is_some() {
            self.state(thread).needs_tick = true;
            self.wake(thread);
        }
    }

    /// Takes the tasks that were under way.
    pub fn interrupt(&mut self) -> Vec<Task> {
        self.states.iter_mut().filter_map(|state| state.task.take()).collect()
    }

    fn wake(&mut self, thread: Thread) {
        if !self.state(thread).is_blocked && !self.ready.contains(&thread) {
            self.ready.push(thread);
        }
    }

    fn state(&mut self, thread: Thread) -> &mut ThreadState {
        &mut self.states[thread as usize]
    }
}

impl Node {
    pub(super) fn run_threads(&mut self, env: &mut Env) {
        while self.ending.is_none() && !self.threads.ready.is_empty() {
            let turn = env.rng.usize(..self.threads.ready.len());
            let thread = self.threads.ready.swap_remove(turn);
            self.take_turn(thread, env);
        }
    }

    /// Says whether the fetcher is waiting for the staging folder.
    #[cfg(test)]
    pub fn is_staging(&self) -> bool {
        self.threads.states[Thread::Fetcher as usize].task.is_some()
    }

    pub(super) fn unblock(&mut self, thread: Thread, env: &mut Env) {
        let answer = self.threads.state(thread).task.take().and_then(|task| self.finish(task, env));
        let state = self.threads.state(thread);
        state.answers.extend(answer);
        state.is_blocked = false;
        self.threads.wake(thread);
    }

    /// Takes one step of the thread's machine, unless effects of the last remain, and performs its effects.
    fn take_turn(&mut self, thread: Thread, env: &mut Env) {
        if self.threads.state(thread).effects.len() == 0 {
            let Some(cost) = self.step(thread, env) else { return };
            let done = env.cores.run(env.now, cost) + env.stall();
            if done > env.now {
                return self.block(thread, done, env);
            }
        }
        while let Some(effect) = self.threads.state(thread).effects.next().filter(|_| self.ending.is_none()) {
            if let Some(task) = self.perform(effect, env) {
                let done = self.begin(&task, env);
                self.threads.state(thread).task = Some(task);
                return self.block(thread, done, env);
            }
        }
        let state = self.threads.state(thread);
        if state.needs_tick || !state.mailbox.is_empty() || !state.answers.is_empty() {
            self.threads.wake(thread);
        }
    }

    /// Gives a machine its next input, if there is one, and returns what that cost.
    fn step(&mut self, thread: Thread, env: &mut Env) -> Option<Duration> {
        let (now, state) = (self.now(env), self.threads.state(thread));
        let input = match state.answers.pop_front() {
            None if std::mem::take(&mut state.needs_tick) => None,
            None => Some(state.mailbox.pop_front()?),
            answer => answer,
        };
        let cause = input.as_ref().and_then(|input| self.watch_input(input, env));
        let reading = self.start_metering(input.as_ref());
        let effects = match input {
            Some(input) => self.deliver(input, now),
            None => self.tick(thread, now),
        };
        let cost = self.stop_metering(thread, reading, &effects);
        cause.into_iter().for_each(|cause| self.watch_step(cause, &effects, env));
        self.threads.state(thread).effects = effects.into_iter();
        self.arm_timer(thread, env);
        Some(cost)
    }

    /// Performs an effect, unless it is a task, which goes back to its thread.
    fn perform(&mut self, effect: Effect<Task>, env: &mut Env) -> Option<Task> {
        match effect {
            Effect::Tell(Envelope::Router(input)) => {
                let effects = Task::wrap(self.machines.router.handle(input, self.now(env)));
                effects.into_iter().for_each(|effect| _ = self.perform(effect, env));
            }
            Effect::Tell(envelope) => {
                self.watch_mail(&envelope, env);
                self.threads.post(envelope);
            }
            Effect::Network(command) => self.on_network(command, env),
            Effect::Report(report) => self.watch_report(report, env),
            Effect::Task(task) => return Some(task),
            Effect::Halt(cause) => self.halt(&cause, env),
        }
        None
    }

    fn block(&mut self, thread: Thread, until: Time, env: &mut Env) {
        self.threads.state(thread).is_blocked = true;
        self.threads.ready.retain(|other| *other != thread);
        env.wake(self.id, until, Input::Unblock(thread));
    }

    fn arm_timer(&mut self, thread: Thread, env: &mut Env) {
        let (deadline, timer) = (self.deadline(thread), &mut self.threads.state(thread).timer);
        if let Some(deadline) = deadline.filter(|deadline| timer.is_none_or(|armed| *deadline < armed)) {
            *timer = Some(deadline);
            env.wake(self.id, deadline, Input::Timer(thread));
        }
    }

    pub(super) fn now(&self, env: &Env) -> Now {
        let wall_clock = WALL_CLOCK_START + env.now.0 + self.wall_clock_error;
        let wall_clock_ms =
            (wall_clock.as_millis() as u64).saturating_add_signed(env.clock_errors_ms[self.host.as_usize()]);
        Now { time: Time(env.now - self.booted_at), wall_clock_ms }
    }
}
