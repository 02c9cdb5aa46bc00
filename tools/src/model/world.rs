//! The machine of one simulation, which the queue's events reach through a thread-local.
//!
//! An access is priced when it is reported, and the real one happens when its virtual thread is
//! next resumed: at the moment when the line has arrived.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Range;

use numaq::{Cpu, Placement, Topology};
use numaq_platform::machines::Profile;
use numaq_traced::observe::Part;

use super::caches::LINE_BYTES;
use super::coherence::{Intent, LineId, Memory};
use super::core::{Misses, Thread, Work};
use super::event::{Cause, Event};
use super::fiber;
use super::homes::Homes;
use super::instructions::Rates;
use super::interrupts::Interrupts;
use super::parameters::{ATOMIC_INSTRUCTIONS, TURN_OVERLAP};
use super::time::{Time, time_of};

/// How far a thread that only hits its own caches may run ahead of the others. With less, most of
/// the simulation's time would go to switching; with more, accesses would be priced out of order.
const SLACK: Time = 20_000;

thread_local! {
    static WORLD: RefCell<Option<World>> = const { RefCell::new(None) };
    /// While this is not set, loads are free. It spares the fill most of the cost of being watched.
    pub static TIMED: Cell<bool> = const { Cell::new(false) };
}

/// Where the threads run, and where their memory is.
#[derive(Clone, Copy)]
pub struct Machine<'a> {
    pub profile: &'a Profile,
    pub cpus: &'a [Cpu],
    pub placement: Placement,
    pub interrupts: bool,
}

/// What one thread has done.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub operations: u64,
    pub misses: Misses,
}

#[derive(Clone, Default)]
pub struct Counts {
    pub by_thread: Vec<Tally>,
    pub by_cause: BTreeMap<Cause, Misses>,
    pub instructions: f64,
}

/// What the model makes of a replay.
pub struct Charges {
    /// The cache lines that pass between cores.
    pub transfers: u64,
    pub instructions: u64,
}

pub struct World {
    memory: Memory,
    threads: Vec<Thread>,
    /// Each thread's, or none.
    interrupts: Vec<Interrupts>,
    rates: Rates,
    running: usize,
    /// The earliest clock among the other threads.
    horizon: Time,
    /// The slots that each thread has locked.
    held: Vec<Vec<usize>>,
    homes: Homes,
    /// The lines that have been priced, which is what takes the simulation's time.
    pub accesses: u64,
    pub counts: Counts,
    /// Room for the lines of one event.
    lines: Vec<LineId>,
}

/// While this lives, the calling thread has a world.
pub struct Installed(());

impl Drop for Installed {
    fn drop(&mut self) {
        TIMED.set(false);
        WORLD.set(None);
    }
}

pub fn with<T>(act: impl FnOnce(&mut World) -> T) -> T {
    WORLD.with_borrow_mut(|world| act(world.as_mut().expect("a world is installed")))
}

pub fn clock() -> Time {
    with(|world| world.clock())
}

pub fn running() -> usize {
    with(|world| world.running)
}

/// Prices `event` for the running thread, and lets earlier threads go first.
#[inline]
pub fn observe(event: Event, cause: Cause) {
    // A thread that waits must let others run, timed or not.
    if TIMED.get() || matches!(event, Event::Pause | Event::Sleep(_)) {
        observe_timed(event, cause);
    } else if let Event::Write(_) | Event::Placed(..) = event {
        with(|world| world.note(event));
    }
}

#[inline(never)]
fn observe_timed(event: Event, cause: Cause) {
    if with(|world| world.must_drain(&event)) {
        fiber::suspend();
    }
    if with(|world| world.charge(event, cause)) {
        fiber::suspend();
    }
}

/// Ends a push or a pop of the running thread, which `counts` unless it found no item.
pub fn end_operation(counts: bool) {
    with(|world| world.end_operation(counts));
    rest(0);
}

/// Has the running thread do nothing for a `time`.
pub fn rest(time: Time) {
    let is_ahead = with(|world| {
        world.threads[world.running].clock += time;
        world.is_ahead(SLACK)
    });
    if is_ahead {
        fiber::suspend();
    }
}

impl World {
    /// `topology` is the one that the queue is built for.
    pub fn new(machine: Machine<'_>, topology: &Topology, rates: Rates) -> Self {
        let Machine { profile, cpus, placement, interrupts } = machine;
        let thread = |cpu: &Cpu| {
            let siblings = cpus.iter().filter(|other| other.core == cpu.core).count();
            Thread::new(profile, cpu, siblings > 1)
        };
        let mut world = Self {
            memory: Memory::new(profile).with_turn_overlap(TURN_OVERLAP.value),
            threads: cpus.iter().map(thread).collect(),
            interrupts: (0..cpus.len()).filter(|_| interrupts).map(Interrupts::new).collect(),
            rates,
            running: 0,
            horizon: Time::MAX,
            held: vec![Vec::new(); cpus.len()],
            homes: Homes::new(profile, topology, placement),
            accesses: 0,
            counts: Counts::default(),
            lines: Vec::new(),
        };
        world.restart_counts();
        world
    }

    pub fn install(self) -> Installed {
        WORLD.set(Some(self));
        Installed(())
    }

    pub fn restart_counts(&mut self) {
        let by_thread = vec![Tally::default(); self.threads.len()];
        self.counts = Counts { by_thread, ..Counts::default() };
    }

    pub fn schedule(&mut self, thread: usize, horizon: Time) {
        (self.running, self.horizon) = (thread, horizon);
    }

    /// Notes that another thread goes on at this `time`.
    pub fn expect(&mut self, time: Time) {
        self.horizon = self.horizon.min(time);
    }

    /// Has the running thread do nothing until this `time`.
    pub fn skip_to(&mut self, time: Time) {
        let clock = &mut self.threads[self.running].clock;
        *clock = time.max(*clock);
    }

    /// Lets `thread` do one operation alone, after the thread that ran last.
    pub fn hand_over(&mut self, thread: usize) {
        TIMED.set(true);
        self.threads[thread].clock = self.clock();
        self.schedule(thread, Time::MAX);
        self.end_operation(true);
    }

    pub fn charges(&self) -> Charges {
        Charges { transfers: self.memory.transfers, instructions: self.counts.instructions as u64 }
    }

    pub fn clock(&self) -> Time {
        self.threads[self.running].clock
    }

    /// Serves the running thread's interrupts, and says whether others now come first.
    fn is_ahead(&mut self, slack: Time) -> bool {
        if let Some(interrupts) = self.interrupts.get_mut(self.running) {
            interrupts.serve(&mut self.threads[self.running].clock);
        }
        self.clock() > self.horizon.saturating_add(slack)
    }

    fn end_operation(&mut self, counts: bool) {
        self.threads[self.running].compute(self.rates.operation);
        self.counts.instructions += self.rates.operation;
        self.counts.by_thread[self.running].operations += u64::from(counts);
    }

    /// Fills `self.lines`.
    fn locate(&mut self, bytes: &Range<usize>) {
        let (homes, node) = (&self.homes, self.threads[self.running].node);
        let find = |line| self.memory.find(line, || homes.of(line * LINE_BYTES, node));
        self.lines.clear();
        self.lines.extend(Memory::span(bytes).map(find));
    }

    /// Follows an event that is not timed.
    fn note(&mut self, event: Event) {
        match event {
            Event::Placed(bytes, domain) => self.homes.place(bytes, domain),
            Event::Write(bytes) => {
                self.locate(&bytes);
                let node = self.threads[self.running].node;
                self.lines.iter().for_each(|&line| self.memory.deposit(line, node));
            }
            _ => {}
        }
    }

    /// Waits for earlier stores before an atomic operation. Says whether others now come first.
    fn must_drain(&mut self, event: &Event) -> bool {
        let atomic = matches!(event, Event::Update(_));
        if atomic {
            self.threads[self.running].drain_stores();
        }
        atomic && self.is_ahead(0)
    }

    /// The instructions that go with an access.
    fn instructions(&self, event: &Event, cause: Cause) -> f64 {
        let Rates { access, word, sort, look, glance, posting, .. } = self.rates;
        match (event, cause) {
            (_, Cause::Traced) => ATOMIC_INSTRUCTIONS.value,
            (_, Cause::Part(Part::Sorting)) => sort,
            (Event::Read(bytes), Cause::Part(Part::Sign)) if bytes.len() > 8 => look - glance,
            (Event::Read(_), Cause::Part(Part::Sign)) => glance,
            (Event::Write(bytes), Cause::Part(Part::Sign)) if bytes.len() > 1 => posting,
            (Event::Read(bytes) | Event::Write(bytes), _) if cause != Cause::Part(Part::Lock) => {
                access + word * bytes.len().div_ceil(8) as f64
            }
            _ => access,
        }
    }

    /// Says whether others now come first.
    fn charge(&mut self, event: Event, cause: Cause) -> bool {
        match event {
            Event::Read(ref bytes) | Event::Write(ref bytes) | Event::Prefetch(ref bytes) => {
                self.locate(bytes);
                self.access(&event, cause)
            }
            Event::Update(address) | Event::PrefetchForWriting(address) => {
                self.locate(&(address..address + 1));
                self.access(&event, cause)
            }
            Event::Locked(slot) => {
                self.held[self.running].push(slot);
                false
            }
            Event::Unlocked(slot) => {
                self.held[self.running].retain(|&other| other != slot);
                false
            }
            Event::Pause => {
                self.threads[self.running].pause();
                self.is_ahead(SLACK)
            }
            Event::Sleep(time) => {
                self.threads[self.running].clock += time_of(time.as_nanos() as f64);
                self.is_ahead(0)
            }
            Event::Placed(bytes, domain) => {
                self.homes.place(bytes, domain);
                false
            }
        }
    }

    /// Prices an access to `self.lines`, and says whether others now come first.
    fn access(&mut self, event: &Event, cause: Cause) -> bool {
        let (instructions, mut misses) = (self.instructions(event, cause), Misses::default());
        let Self { memory, lines, .. } = self;
        let thread = &mut self.threads[self.running];
        if !matches!(event, Event::Read(_)) {
            thread.compute(instructions);
        }
        match event {
            Event::Read(bytes) => {
                let selects = cause == Cause::Part(Part::Heap) && bytes.len() == LINE_BYTES;
                thread.load(memory, lines, Work { instructions, selects }, &mut misses);
            }
            Event::Write(bytes) => {
                thread.store(memory, lines, &mut misses);
                // The store to a slot's first byte unlocks it, which others see after all the rest.
                if self.held[self.running].contains(&bytes.start) {
                    thread.drain_stores();
                }
            }
            Event::Update(_) => thread.update(memory, lines, &mut misses),
            Event::PrefetchForWriting(_) => {
                _ = thread.fetch(memory, lines, Intent::Own, &mut misses)
            }
            _ => _ = thread.fetch(memory, lines, Intent::Share, &mut misses),
        }
        self.accesses += lines.len() as u64;
        self.counts.instructions += instructions;
        if misses.all > 0 {
            self.counts.by_thread[self.running].misses += misses;
            *self.counts.by_cause.entry(cause).or_default() += misses;
        }
        self.is_ahead(if misses.all == 0 { SLACK } else { 0 })
    }
}
