//! Parallel Dijkstra on the worker pool.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use numaq::{MultiQueue, prefetch};

use crate::graph::{Arc, Graph};

/// Nodes that a worker takes at once. More overlap more cache misses, and waste more scans.
const BATCH: usize = 96;
/// The cache lines of a node's arcs that are asked for. The CPU finds the rest of a longer row by itself.
const LINES_AHEAD: usize = 8;

pub struct Search {
    /// `u64::MAX` for a node that cannot be reached.
    pub distances: Vec<u64>,
    /// How often a node's arcs were relaxed. An exact order does that once for each reached node.
    pub scans: u64,
}

#[derive(Default)]
struct Worker<'a> {
    scans: u64,
    /// The distance and the arcs of each node of a batch that has not been improved since its push.
    rows: Vec<(u64, &'a [Arc])>,
    /// A distance for the head of each of their arcs, and then those that improve it.
    offers: Vec<(u64, u32)>,
}

/// Relaxed order can scan a node before its distance is final. It is then scanned again, so the
/// distances are exact and only work is wasted.
pub fn search(graph: &Graph, source: u32, queue: &MultiQueue<u64, u32>) -> Result<Search> {
    let distances: Vec<AtomicU64> = (0..graph.nodes()).map(|_| AtomicU64::new(u64::MAX)).collect();
    distances[source as usize].store(0, Relaxed);
    queue.push(0, source)?;
    let workers = queue.pool().run_batches(
        BATCH,
        |_| Worker::default(),
        |Worker { scans, rows, offers }, handle, batch| {
            // A slice of its own stays in registers.
            let distances = distances.as_slice();
            let best = move |node: u32| &distances[node as usize];
            // Each pass asks for the memory that the next one reads.
            for &(_, node) in batch.as_slice() {
                prefetch(best(node));
                graph.prefetch_row(node);
            }
            offers.extend(batch);
            keep(offers, |distance, node| distance <= best(node).load(Relaxed));
            rows.extend(offers.drain(..).map(|(distance, node)| (distance, graph.arcs_from(node))));
            rows.iter().for_each(|&(_, arcs)| prefetch_arcs(arcs));
            *scans += rows.len() as u64;
            for (distance, arcs) in rows.drain(..) {
                offers.extend(arcs.iter().map(|arc| {
                    prefetch(best(arc.head));
                    (distance + u64::from(arc.weight), arc.head)
                }));
            }
            keep(offers, |offer, node| offer < best(node).load(Relaxed));
            keep(offers, |offer, node| offer < best(node).fetch_min(offer, Relaxed));
            handle.push_batch(offers)
        },
    )?;
    let distances = distances.into_iter().map(AtomicU64::into_inner).collect();
    Ok(Search { distances, scans: workers.iter().map(|worker| worker.scans).sum() })
}

/// The last line is asked for too, as a row seldom begins where a line does.
#[inline]
fn prefetch_arcs(arcs: &[Arc]) {
    arcs.chunks(64 / size_of::<Arc>()).take(LINES_AHEAD).for_each(prefetch);
    prefetch(&arcs[arcs.len()..]);
}

/// [`Vec::retain`] without a branch, which would often be mispredicted.
#[inline]
fn keep(offers: &mut Vec<(u64, u32)>, is_wanted: impl Fn(u64, u32) -> bool) {
    let mut kept = 0;
    for index in 0..offers.len() {
        let (distance, node) = offers[index];
        offers[kept] = (distance, node);
        kept += usize::from(is_wanted(distance, node));
    }
    offers.truncate(kept);
}
