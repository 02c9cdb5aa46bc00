//! Which settings a sweep visits.

use std::collections::BTreeSet;

use clap::ValueEnum;
use numaq::Topology;

use super::results::boundaries;
use super::{Contender, Memory, Pin, Setting};
use crate::commands::args;
use crate::rivals::QueueName;
use crate::workload::Workload;

/// An axis that is given is crossed with all the others. Those that are not leave their first
/// value one at a time, which keeps the default sweep short.
#[derive(clap::Args)]
#[group(id = "axes", multiple = true)]
#[command(next_help_heading = "Axes, each a list with commas")]
pub struct Grid {
    /// [default: powers of 4, and the ends of sockets and cores]
    #[arg(long, value_delimiter = ',', value_parser = args::thread_count())]
    threads: Vec<usize>,
    /// [default: balanced, throughput, paper, spraylist and, if measured, locked-heap]
    #[arg(long, value_enum, value_delimiter = ',')]
    queue: Vec<QueueName>,
    /// [default: uniform, monotonic, hold]
    #[arg(long, value_enum, value_delimiter = ',')]
    workload: Vec<Workload>,
    /// Items in the queue [default: 1000000, 10000]
    #[arg(long, value_delimiter = ',', value_parser = args::item_count(1))]
    size: Vec<usize>,
    /// [default: those that differ on this machine]
    #[arg(long, value_enum, value_delimiter = ',')]
    pin: Vec<Pin>,
    /// It applies to numaq's own queues [default: all, if there are several nodes]
    #[arg(long, value_enum, value_delimiter = ',')]
    placement: Vec<Memory>,
}

impl Grid {
    pub fn settings(&self, topology: &Topology, modelled: bool) -> Vec<Setting> {
        use QueueName::*;
        let order = |pin: Pin| pin.assign(topology, topology.cpus().len());
        let mut pins = Vec::new();
        for &pin in Pin::value_variants() {
            if pins.iter().all(|&earlier| order(earlier) != order(pin)) {
                pins.push(pin);
            }
        }
        let nodes: BTreeSet<_> = topology.domains().iter().map(|domain| domain.node()).collect();
        let memories = if nodes.len() > 1 { Memory::value_variants() } else { &[Memory::Local] };
        let queues = [Balanced, Throughput, Paper, Spraylist, LockedHeap];
        let queues = axis(&self.queue, &queues[..queues.len() - usize::from(modelled)]);
        let workloads = [Workload::Uniform, Workload::Monotonic, Workload::Hold];

        let mut settings = Vec::new();
        for (workload, a) in axis(&self.workload, &workloads) {
            for (size, b) in axis(&self.size, &[1_000_000, 10_000]) {
                for (pin, c) in axis(&self.pin, &pins) {
                    for (memory, d) in axis(&self.placement, memories) {
                        let applies = |queue: &QueueName| {
                            let ours = [Balanced, Throughput, Adaptive, Exact, Paper, OneChoice];
                            memory == Memory::Local || ours.contains(queue)
                        };
                        let queues = queues.iter().map(|&(queue, _)| queue).filter(applies);
                        let contenders: Vec<_> =
                            queues.map(|queue| Contender { queue, factor: None }).collect();
                        if a + b + c + d > 1 || contenders.is_empty() {
                            continue;
                        }
                        for (threads, _) in axis(&self.threads, &thread_counts(&order(pin))) {
                            let contenders = contenders.clone();
                            settings.push(Setting {
                                workload,
                                size,
                                pin,
                                memory,
                                threads,
                                contenders,
                            });
                        }
                    }
                }
            }
        }
        settings
    }
}

/// The values to use, each with 1 if it is a default other than the first, and else 0.
fn axis<T: Copy + PartialEq>(given: &[T], defaults: &[T]) -> Vec<(T, u8)> {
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
