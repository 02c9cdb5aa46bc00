//! The sequential answer that a parallel search is checked and timed against.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Graph;

/// The distance from `source` to every node, and `u64::MAX` for a node that it does not reach.
///
/// # Panics
///
/// If the graph has no node `source`.
pub fn dijkstra(graph: &Graph, source: u32) -> Vec<u64> {
    let mut distances = vec![u64::MAX; graph.nodes()];
    distances[source as usize] = 0;
    let mut heap = BinaryHeap::from([Reverse((0, source))]);
    while let Some(Reverse((distance, node))) = heap.pop() {
        if distance > distances[node as usize] {
            continue;
        }
        for arc in graph.arcs_from(node) {
            let candidate = distance + u64::from(arc.weight);
            if candidate < distances[arc.head as usize] {
                distances[arc.head as usize] = candidate;
                heap.push(Reverse((candidate, arc.head)));
            }
        }
    }
    distances
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;

    use proptest::prelude::*;

    use super::*;
    use crate::graph::{Arc, dimacs};

    const NODES: u32 = 12;

    proptest! {
        #[test]
        fn agrees_with_bellman_ford(
            list in prop::collection::vec(
                (0..NODES, 0..NODES, prop_oneof![0..5u32, Just(u32::MAX)])
                    .prop_map(|(tail, head, weight)| (tail, Arc { head, weight })),
                0..40,
            ),
            source in 0..NODES,
        ) {
            let mut expected = vec![u64::MAX; NODES as usize];
            expected[source as usize] = 0;
            for &(tail, arc) in (0..NODES).flat_map(|_| &list) {
                let candidate = expected[tail as usize].saturating_add(arc.weight.into());
                expected[arc.head as usize] = expected[arc.head as usize].min(candidate);
            }
            prop_assert_eq!(dijkstra(&Graph::from_arcs(NODES, &list).unwrap(), source), expected);
        }
    }

    #[test]
    #[ignore = "reads the DIMACS road networks in $NUMAQ_DATA/graphs"]
    fn road_networks_have_their_known_distances() {
        let data = PathBuf::from(std::env::var_os("NUMAQ_DATA").expect("NUMAQ_DATA is not set"));
        for (file, count, sum, max) in
            [("rome99.gr", 3353, 116_006_476, 69_102), ("DE.gr", 48_812, 3_190_694_892, 106_005)]
        {
            let mut reached = dijkstra(&dimacs::read(&data.join("graphs").join(file)).unwrap(), 0);
            reached.retain(|&distance| distance != u64::MAX);
            assert_eq!(reached.len(), count, "{file}");
            assert_eq!(reached.iter().sum::<u64>(), sum, "{file}");
            assert_eq!(reached.iter().max(), Some(&max), "{file}");
        }
    }
}
