//! Parallel Dijkstra on the worker pool.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use numaq::{MultiQueue, PushError};

use crate::graph::Graph;

pub struct Search {
    /// `u64::MAX` for a node that cannot be reached.
    pub distances: Vec<u64>,
    /// How often a node's arcs were relaxed. An exact order does that once for each reached node.
    pub scans: u64,
}

/// Relaxed order can scan a node before its distance is final. It is then scanned again, so the
/// distances are exact and only work is wasted.
pub fn search(graph: &Graph, source: u32, queue: &MultiQueue<u64, u32>) -> Result<Search> {
    let distances: Vec<AtomicU64> = (0..graph.nodes()).map(|_| AtomicU64::new(u64::MAX)).collect();
    distances[source as usize].store(0, Relaxed);
    queue.push(0, source)?;
    let scans = queue.pool().run_with(
        |_| 0u64,
        |scans, handle, distance, node| {
            if distance > distances[node as usize].load(Relaxed) {
                return Ok(());
            }
            *scans += 1;
            for arc in graph.arcs_from(node) {
                let (best, offer) =
                    (&distances[arc.head as usize], distance + u64::from(arc.weight));
                if offer < best.load(Relaxed) && offer < best.fetch_min(offer, Relaxed) {
                    handle.push(offer, arc.head)?;
                }
            }
            Ok::<_, PushError<u64, u32>>(())
        },
    )?;
    let distances = distances.into_iter().map(AtomicU64::into_inner).collect();
    Ok(Search { distances, scans: scans.iter().sum() })
}
