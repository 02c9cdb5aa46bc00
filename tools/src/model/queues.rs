//! The real queues, built so that they report their memory traffic to the model.

use std::cell::Cell;
use std::time::Duration;

use anyhow::{Result, anyhow};
use numaq::observe::{Event, Observed, Observer, Part};
use numaq::{Handle, MultiQueue, Stats};

use super::world::{self, Cause};
use crate::item::Small;
use crate::output::{Usage, name_of};
use crate::rivals::binary::BinaryHeaps;
use crate::rivals::libraries::boxed;
use crate::rivals::skiplist::{LindenJonsson, LotanShavit, SprayList, SprayList2014};
use crate::rivals::{self, Access, Port, Probe, Queue, QueueName, Seat, Setup};

/// The queues that can be modelled. The others report nothing.
pub const QUEUES: [QueueName; 10] = {
    use QueueName::*;
    [
        Balanced,
        Throughput,
        Adaptive,
        Exact,
        Paper,
        BinaryHeaps,
        Spraylist,
        Spraylist2014,
        Linden,
        Lotan,
    ]
};

/// Refuses a queue that cannot be modelled.
pub fn check(name: QueueName) -> Result<()> {
    if QUEUES.contains(&name) { Ok(()) } else { Err(refusal(name)) }
}

fn refusal(name: QueueName) -> anyhow::Error {
    let others = QUEUES.map(|queue| name_of(&queue)).join(", ");
    Usage(format!("{} cannot be modelled; choose among {others}", name_of(&name))).into()
}

pub fn build(name: QueueName, setup: &Setup) -> Result<Box<dyn Queue>> {
    if let Some(preset) = name.preset() {
        // Every kernel makes the same accesses, and the host may lack the one that is asked for.
        let tuning = rivals::Tuning { kernel: None, ..setup.tuning };
        let builder = rivals::builder::<Key, u32>(preset, &Setup { tuning, ..setup.clone() });
        return Ok(Box::new(builder.build()?));
    }
    let threads = setup.threads;
    Ok(match name {
        QueueName::BinaryHeaps => Box::new(BinaryHeaps::<Tap>::new(setup)),
        QueueName::Spraylist => boxed::<Small, _>(SprayList::<_, _, Tap>::new(threads)),
        QueueName::Spraylist2014 => boxed::<Small, _>(SprayList2014::<_, _, Tap>::new(threads)),
        QueueName::Linden => boxed::<Small, _>(LindenJonsson::<_, _, Tap>::new(threads)),
        QueueName::Lotan => boxed::<Small, _>(LotanShavit::<_, _, Tap>::new(threads)),
        _ => return Err(refusal(name)),
    })
}

/// Passes what a queue reports on to the calling thread's world.
struct Tap;

type Key = Observed<u32, Tap>;

thread_local! {
    /// The part that the next event is about. No other virtual thread runs in between.
    static PART: Cell<Part> = const { Cell::new(Part::Lock) };
}

impl Observer for Tap {
    const SIMULATED: bool = true;

    #[inline]
    fn observe(event: Event) {
        world::observe(event, Cause::Part(PART.get()));
    }

    #[inline]
    fn enter(part: Part) {
        PART.set(part);
    }

    fn now() -> Duration {
        Duration::from_nanos(world::clock() / 1000)
    }
}

impl Probe for Tap {
    #[inline]
    fn read(address: usize, bytes: usize) {
        world::observe(Event::Read(address..address + bytes), Cause::Load);
    }

    #[inline]
    fn write(address: usize, bytes: usize) {
        world::observe(Event::Write(address..address + bytes), Cause::Store);
    }

    #[inline]
    fn update(address: usize) {
        world::observe(Event::Update(address), Cause::Atomic);
    }
}

impl Queue for MultiQueue<Key, u32> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        let Access::HandleIn(domain) = seat.access else { return Box::new(self.handle()) };
        Box::new(self.handle_in(domain).expect("a domain of its topology"))
    }

    fn stats(&self) -> Option<Stats> {
        Some(self.stats())
    }
}

impl Port for Handle<'_, Key, u32> {
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        self.push(Key::new(key), tag).map_err(|error| anyhow!("{error}"))
    }

    fn pop(&mut self) -> Option<(u32, u32)> {
        self.pop().map(|(key, tag)| (key.0, tag))
    }
}
