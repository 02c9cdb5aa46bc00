//! The real queues, built so that they report their memory traffic to the model.

use std::time::Duration;

use anyhow::{Result, anyhow};
use numaq::{CpuId, Stats};
use numaq_traced::host::{self, Machine};
use numaq_traced::{Handle, MultiQueue, Preset, observe};

use super::event::{Cause, Event, translate};
use super::world;
use crate::item::Small;
use crate::output::{Usage, name_of};
use crate::rivals::binary::BinaryHeaps;
use crate::rivals::libraries::boxed;
use crate::rivals::skiplist::{LindenJonsson, LotanShavit, SprayList, SprayList2014};
use crate::rivals::{Access, Port, Probe, Queue, QueueName, Seat, Setup, configured};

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
    let ours = |preset| {
        host::install(&Tap);
        observe::watch(|event| {
            let (event, cause) = translate(event);
            world::observe(event, cause);
        });
        // Every kernel makes the same accesses, and the host may lack the one that is asked for.
        let tuning = setup.tuning.of(name);
        configured!(MultiQueue::<u32, u32>::builder().preset(preset), setup, tuning)
            .build()
            .map(Box::new)
    };
    let threads = setup.threads;
    Ok(match name {
        QueueName::Balanced => ours(Preset::Balanced)?,
        QueueName::Throughput => ours(Preset::Throughput)?,
        QueueName::Adaptive => ours(Preset::Adaptive)?,
        QueueName::Exact => ours(Preset::Exact)?,
        QueueName::Paper => ours(Preset::Paper)?,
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

/// A bare queue is priced by its own reports, which cover its atomics too.
impl Machine for Tap {
    fn accesses(&self) -> Option<host::Listener> {
        None
    }

    fn pause(&self) {
        world::observe(Event::Pause, Cause::Traced);
    }

    fn now(&self) -> Duration {
        Duration::from_nanos(world::clock() / 1000)
    }

    fn thread(&self) -> usize {
        world::running()
    }

    fn cpu(&self) -> Option<CpuId> {
        None
    }

    fn yield_now(&self) {
        self.pause();
    }

    fn has_wake_ups(&self) -> bool {
        false
    }

    fn wait(&self, _: usize, _: &dyn Fn() -> bool, timeout: Option<Duration>) {
        world::observe(Event::Sleep(timeout.expect("nobody could wake it")), Cause::Traced);
    }

    fn wake(&self, _: usize, _: usize) {}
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

impl Queue for MultiQueue<u32, u32> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        let Access::HandleIn(domain) = seat.access else { return Box::new(self.handle()) };
        Box::new(self.handle_in(domain).expect("a domain of its topology"))
    }

    /// Only the counts of costs.
    fn stats(&self) -> Option<Stats> {
        let (traced, mut stats) = (self.stats(), Stats::default());
        stats.failed_locks = traced.failed_locks;
        stats.empty_probes = traced.empty_probes;
        stats.local_operations = traced.local_operations;
        stats.remote_operations = traced.remote_operations;
        stats.remote_items = traced.remote_items;
        Some(stats)
    }
}

impl Port for Handle<'_, u32, u32> {
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        self.push(key, tag).map_err(|error| anyhow!("{error}"))
    }

    fn pop(&mut self) -> Option<(u32, u32)> {
        self.pop()
    }
}
