//! Which settings a sweep visits.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use numaq::{Kernel, Topology};
use serde::Serialize;

use super::axes::{Contender, Memory, Pin};
use super::results::boundaries;
use super::setting::Setting;
use crate::case::Case;
use crate::item::ItemSize;
use crate::numbers::{self, Span, Typed, span, typed};
use crate::output::Usage;
use crate::rivals::{QueueName, Setup, Tuning, parse_kernel};
use crate::scenario::USUAL_PREFILL;

/// The most points of one sweep. So many would take a week.
const MOST_POINTS: usize = 200_000;

/// An axis that is given is crossed with all the others. Those that are not leave their first
/// value one at a time, which keeps the default sweep short.
#[derive(clap::Args, Serialize)]
#[command(next_help_heading = "Axes, each a list with commas")]
pub struct Grid {
    /// Such as 1-8,16 [default: powers of 4, and the ends of sockets and cores]
    #[arg(long, value_delimiter = ',', value_parser = span(numbers::threads()))]
    threads: Vec<Span<usize>>,
    /// [default: balanced, throughput, paper, spraylist and, if measured, locked-heap]
    #[arg(long, value_enum, value_delimiter = ',')]
    queue: Vec<QueueName>,
    /// Mean nanoseconds of work between a pop and a push. A service has 1us or more [default: 0]
    #[arg(long, value_delimiter = ',', value_parser = numbers::work())]
    work: Vec<u64>,
    /// Items in the queue [default: 1000000, 10000, or a scenario's own number]
    #[arg(long, value_delimiter = ',', value_parser = numbers::items(1))]
    size: Vec<usize>,
    /// The types of the items [default: u32, which alone can be modelled]
    #[arg(long, value_enum, value_delimiter = ',')]
    item: Vec<ItemSize>,
    /// [default: those that differ on this machine]
    #[arg(long, value_enum, value_delimiter = ',')]
    pin: Vec<Pin>,
    /// It applies to numaq's own queues [default: all, if there are several nodes]
    #[arg(long, value_enum, value_delimiter = ',')]
    placement: Vec<Memory>,
    /// Slots for each thread, the paper's c [default: each queue's own]
    #[arg(long, value_delimiter = ',', value_parser = span(numbers::real(0.0..=1e9)))]
    factor: Vec<Span<f64>>,
    /// Pops for which a thread keeps its choice [default: each queue's own]
    #[arg(long, value_delimiter = ',', value_parser = span(numbers::items(0)))]
    stickiness: Vec<Span<usize>>,
    /// Slots that a pop compares [default: 2]
    #[arg(long, value_delimiter = ',', value_parser = span(numbers::items(0)))]
    choices: Vec<Span<usize>>,
    /// The instruction set: portable, avx2, avx512 or neon [default: the fastest]
    #[arg(long, value_delimiter = ',', value_parser = typed(parse_kernel))]
    kernel: Vec<Typed<Kernel>>,
}

/// A value, with the number of axes on which it is a default other than the first.
type Choice<T> = (T, u8);

impl Grid {
    pub fn queues(&self, modelled: bool) -> Vec<QueueName> {
        use QueueName::{Balanced, LockedHeap, Paper, Spraylist, Throughput};
        let usual = [Balanced, Throughput, Paper, Spraylist, LockedHeap];
        let queues = axis(&self.queue, &usual[..usual.len() - usize::from(modelled)]);
        queues.into_iter().map(|(queue, _)| queue).collect()
    }

    /// Each queue with every mix of the settings that it has.
    fn contenders(&self, topology: &Topology, modelled: bool) -> Result<Vec<Contender>> {
        fn given<T: Copy + PartialEq>(values: Vec<T>) -> Vec<Choice<Option<T>>> {
            axis(&Vec::from_iter(values.into_iter().map(Some)), &[None])
        }
        let kernels = self.kernel.iter().map(|kernel| kernel.value).collect();
        let mut tunings = vec![(Tuning::NONE, 0)];
        cross(&mut tunings, |_| given(Span::values(&self.factor)), |one, c| one.factor = c)?;
        cross(
            &mut tunings,
            |_| given(Span::values(&self.stickiness)),
            |one, n| one.stickiness = n,
        )?;
        cross(&mut tunings, |_| given(Span::values(&self.choices)), |one, n| one.choices = n)?;
        cross(&mut tunings, |_| given(Vec::clone(&kernels)), |one, kernel| one.kernel = kernel)?;
        let (queues, mut contenders) = (self.queues(modelled), Vec::new());
        for &queue in &queues {
            for &(tuning, _) in &tunings {
                tuning.check(&queues)?;
                let contender = Contender { queue, tuning: tuning.of(queue) };
                if !contenders.contains(&contender) {
                    // A setting that the library refuses should not end the sweep halfway.
                    queue.build(&Setup { tuning, ..Setup::new(1, topology.clone()) })?;
                    contenders.push(contender);
                }
            }
        }
        Ok(contenders)
    }

    /// `cases` are the values of one more axis, and `are_given` unless they are its defaults.
    pub fn settings(
        &self,
        (cases, are_given): (&[Case], bool),
        topology: &Topology,
        modelled: bool,
    ) -> Result<Vec<Setting>> {
        let refusal = Usage("the model has only items of two u32s; drop --item".into());
        ensure!(!modelled || self.item.iter().all(|&item| item == ItemSize::U32), refusal);
        let refusal = Usage("the model has no kernel but its machine's own and portable".into());
        ensure!(!modelled || self.kernel.iter().all(|one| one.value == Kernel::Portable), refusal);
        let order = |pin: Pin| pin.assign(topology, topology.cpus().len());
        let mut pins = Vec::new();
        for &pin in Pin::value_variants() {
            if pins.iter().all(|&earlier| order(earlier) != order(pin)) {
                pins.push(pin);
            }
        }
        let nodes: BTreeSet<_> = topology.domains().iter().map(|domain| domain.node()).collect();
        let memories = if nodes.len() > 1 { Memory::value_variants() } else { &[Memory::Local] };
        let sizes = |setting: &Setting| match setting.case.shape(2).prefill {
            own @ 1.. if setting.case.scenario().is_some() => axis(&self.size, &[own]),
            _ => axis(&self.size, &[USUAL_PREFILL, 10_000]),
        };
        let threads = |one: &Setting| {
            let counts = axis(&Span::values(&self.threads), &thread_counts(&order(one.pin)));
            counts.into_iter().map(|(threads, _)| (threads, 0)).collect()
        };

        let all = &mut vec![(Setting::plain(cases[0], 0, pins[0], 0, &[]), 0)];
        cross(all, |_| axis(&self.work, &[0]), |one, work_ns| one.work_ns = work_ns)?;
        cross(all, |_| axis(if are_given { cases } else { &[] }, cases), |one, c| one.case = c)?;
        cross(all, sizes, |one, size| one.size = size)?;
        cross(all, |_| axis(&self.item, &[ItemSize::U32]), |one, item| one.item = item)?;
        cross(all, |_| axis(&self.pin, &pins), |one, pin| one.pin = pin)?;
        cross(all, |_| axis(&self.placement, memories), |one, memory| one.memory = memory)?;
        cross(all, threads, |one, threads| one.threads = threads)?;

        let contenders = self.contenders(topology, modelled)?;
        check_size(all.len().saturating_mul(contenders.len()))?;
        let mut settings = Vec::from_iter(all.drain(..).map(|(setting, _)| setting));
        for Setting { case, item, memory, contenders: own, .. } in &mut settings {
            own.extend(contenders.iter().filter(|Contender { queue, .. }| {
                (*memory == Memory::Local
                    || queue.preset().is_some()
                    || *queue == QueueName::OneChoice)
                    && (queue.shares_all_items() || !case.shape(2).pattern.has_roles())
                    && queue.takes(*item)
            }));
        }
        settings.retain(|setting| !setting.contenders.is_empty());
        let advice = "rivals run with local memory only and with few kinds of item, and separate roles \
                      need a shared queue; change --placement, --item or --queue";
        ensure!(!settings.is_empty(), Usage(advice.into()));
        Ok(settings)
    }
}

/// Gives each of `all` each of its `values` on one more axis, but no second default other than the first.
fn cross<T: Clone, V>(
    all: &mut Vec<Choice<T>>,
    values: impl Fn(&T) -> Vec<Choice<V>>,
    set: impl Fn(&mut T, V),
) -> Result<()> {
    for (one, steps) in std::mem::take(all) {
        for (value, step) in values(&one).into_iter().filter(|(_, step)| steps + step <= 1) {
            let mut next = one.clone();
            set(&mut next, value);
            all.push((next, steps + step));
        }
        check_size(all.len())?;
    }
    Ok(())
}

fn check_size(points: usize) -> Result<()> {
    let refusal =
        format!("the sweep has more than {MOST_POINTS} points; give its axes fewer values");
    if points > MOST_POINTS { Err(Usage(refusal).into()) } else { Ok(()) }
}

/// The values that are `given`, or else the `defaults`.
fn axis<T: Copy + PartialEq>(given: &[T], defaults: &[T]) -> Vec<Choice<T>> {
    let values = if given.is_empty() { defaults } else { given };
    let fresh =
        values.iter().enumerate().filter(|&(index, value)| !values[..index].contains(value));
    fresh.map(|(index, &value)| (value, u8::from(given.is_empty() && index > 0))).collect()
}

/// Powers of 4 up to the first boundary, each boundary, and the whole machine.
fn thread_counts(order: &[numaq::Cpu]) -> Vec<usize> {
    let ends = boundaries(order).into_iter().map(|boundary| boundary.after);
    let mut counts: BTreeSet<_> = ends.filter(|&end| end >= order.len() / 8).collect();
    counts.extend([order.len(), order.len().min(2)]);
    let first = counts.iter().copied().find(|&count| count > 4).unwrap_or(order.len());
    counts.extend((0..).map(|power| 1 << (2 * power)).take_while(|&count| count < first));
    counts.into_iter().collect()
}
