//! How many slots each domain may have, and which domain a thread is in.

use numaq_platform::{CpuId, Topology};

use crate::Preset;
use crate::host::current_cpu;

pub struct Layout {
    pub topology: Topology,
    preset: Preset,
    /// The number of threads that the queue was built for.
    pub threads: usize,
    /// Slots for each thread.
    factor: f64,
    has_domains: bool,
}

impl Layout {
    pub fn new(preset: Preset, topology: Topology, threads: usize, factor: f64) -> Self {
        Self { has_domains: topology.domains().len() > 1, topology, preset, threads, factor }
    }

    pub fn preset(&self) -> Preset {
        self.preset
    }

    /// Whether there is more than one domain.
    #[inline(always)]
    pub fn has_domains(&self) -> bool {
        self.has_domains
    }

    #[inline]
    pub fn domains(&self) -> usize {
        self.topology.domains().len()
    }

    /// Whether the queue can never have a second slot.
    pub fn is_single(&self) -> bool {
        self.preset == Preset::Exact || !self.has_domains && self.slots_for(self.threads) == 1
    }

    fn slots_for(&self, threads: usize) -> usize {
        ((self.factor * threads as f64).round() as usize).max(1)
    }

    /// Each domain's part of the slots, if the threads spread over the domains as the CPUs do.
    fn shares(&self) -> impl Iterator<Item = usize> {
        let wanted = if self.preset == Preset::Exact { 1 } else { self.slots_for(self.threads) };
        let least = usize::from(!matches!(self.preset, Preset::Paper | Preset::Exact));
        let (all_cpus, mut cpus, mut given) = (self.topology.cpus().len(), 0, 0);
        self.topology.domains().iter().map(move |domain| {
            cpus += domain.cpus().len();
            let share = (wanted * cpus).div_ceil(all_cpus) - given;
            given += share;
            share.max(least)
        })
    }

    /// Calls `add` with the domain of each slot that a new queue has, for as long as it succeeds. The
    /// exact policy needs so many `exact_slots`.
    pub fn add_first_slots(&self, exact_slots: usize, add: &mut dyn FnMut(usize) -> bool) -> bool {
        let mut add_to = |(domain, count)| (0..count).all(|_| add(domain));
        match self.preset {
            Preset::Paper => self.shares().enumerate().all(add_to),
            _ => add_to((0, exact_slots)),
        }
    }

    pub fn share(&self, domain: usize) -> usize {
        self.shares().nth(domain).unwrap_or(0)
    }

    /// The most slots that threads may make in `domain`. Nobody knows where they will run, so that
    /// is a slot for each one that the domain could host.
    pub fn limit(&self, domain: usize) -> usize {
        let cpus = self.topology.domains()[domain].cpus().len();
        match self.preset {
            Preset::Paper | Preset::Exact => self.share(domain),
            _ => self.share(domain).max(self.slots_for(self.threads.min(cpus))),
        }
    }

    /// The part of the queue's `capacity` that `domain` reserves.
    pub fn capacity_of(&self, domain: usize, capacity: usize) -> usize {
        match domain {
            // While the queue is exact, one slot holds every item.
            0 if self.preset == Preset::Adaptive => capacity,
            _ => capacity.div_ceil(self.shares().sum()) * self.share(domain),
        }
    }

    /// The calling thread's domain, if the system can tell and the topology has its CPU.
    #[inline]
    pub fn running_in(&self) -> Option<usize> {
        if self.has_domains { self.ask_for_domain() } else { None }
    }

    fn ask_for_domain(&self) -> Option<usize> {
        self.topology.domain_of(current_cpu(&self.topology)?)
    }

    /// The calling thread, if so many `slots` suggest that threads take turns on the CPUs.
    #[inline]
    pub(super) fn crowded_cpu(&self, slots: usize) -> Option<ThreadOnCpu> {
        if slots > self.topology.cpus().len() {
            current_cpu(&self.topology).map(ThreadOnCpu::current)
        } else {
            None
        }
    }

    /// The calling thread's domain. Threads that have none are dealt out by their `number`.
    pub fn current_domain(&self, number: usize) -> usize {
        self.running_in().unwrap_or(number % self.domains())
    }
}

/// A thread, and the CPU that it was seen on. It is never 0.
#[derive(Clone, Copy)]
pub(super) struct ThreadOnCpu(pub u64);

impl ThreadOnCpu {
    const CPU_BITS: u32 = 16;

    fn current(cpu: CpuId) -> Self {
        thread_local!(static MARK: u8 = const { 0 });
        let thread = MARK.with(|mark| std::ptr::from_ref(mark).addr()) as u64;
        Self(thread << Self::CPU_BITS | u64::from(cpu.0 as u16))
    }

    /// Whether `other` is another thread on the same CPU.
    pub fn takes_turns_with(self, other: Self) -> bool {
        self.0 != other.0 && (self.0 ^ other.0).trailing_zeros() >= Self::CPU_BITS
    }
}
