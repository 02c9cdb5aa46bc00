//! The distribution of rank errors, from sequential replays as in the paper. Nothing is modelled.

use anyhow::Result;
use numaq::Topology;
use serde::{Deserialize, Serialize};

use super::experiments::CONTENDERS;
use super::terms::{C2, C4, SIZE, SPRAY, SPRAY_2014};
use crate::measure::oracle::{self, Distribution};
use crate::measure::replay::{Script, replay};
use crate::output::{self, name_of};
use crate::rivals::Setup;
use crate::sweep::{Contender, label};
use crate::workload::Workload;

pub const THREADS: [usize; 2] = [56, 256];
/// Each sample of a tail is at a rank this much higher than the last, at least.
const RANK_STEP: f64 = 1.15;

#[derive(Serialize, Deserialize)]
pub struct Tail {
    pub queue: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub factor: Option<f64>,
    pub threads: usize,
    pub prefill: usize,
    pub deletes: usize,
    /// The least rank error, the three quartiles, and the greatest.
    pub quartiles: [u32; 5],
    /// Ranks, each with the share of the pops whose rank error was greater.
    pub tail: Vec<(u32, f64)>,
}

impl Tail {
    pub fn label(&self) -> String {
        label(&self.queue, self.factor)
    }

    pub fn is_of(&self, (threads, contender): (usize, Contender)) -> bool {
        self.threads == threads && self.label() == contender.label()
    }

    /// The paper's table.
    pub fn published(&self) -> Option<[u32; 5]> {
        Some(match (&*self.label(), self.threads) {
            (C2, 56) => [0, 17, 46, 111, 1522],
            (C4, 56) => [0, 34, 92, 223, 3035],
            (SPRAY | SPRAY_2014, 56) => [0, 129, 249, 406, 1740],
            (C2, 256) => [0, 79, 213, 513, 7043],
            (C4, 256) => [0, 158, 427, 1028, 15_224],
            (SPRAY | SPRAY_2014, 256) => [0, 2338, 3771, 5512, 17_524],
            _ => return None,
        })
    }

    /// The paper's estimate of the share beyond `rank`, for its own queue: `(1 - 2/cp)^k`.
    pub fn formula(&self, rank: u32) -> Option<f64> {
        Some((1.0 - 2.0 / (self.factor? * self.threads as f64)).powf(rank.into()))
    }
}

/// The threads and the queue of each replay.
pub fn jobs() -> impl Iterator<Item = (usize, Contender)> {
    THREADS.into_iter().flat_map(|threads| CONTENDERS[..4].iter().map(move |&one| (threads, one)))
}

/// A quick run has a tenth of the items and of the pops, since the tail depends on their ratio.
pub fn replay_for(quick: bool, (threads, contender): (usize, Contender)) -> Result<Tail> {
    replay_one(contender, threads, if quick { SIZE / 10 } else { SIZE })
}

/// The threads are spread over two sockets, whatever the host has.
fn replay_one(contender: Contender, threads: usize, prefill: usize) -> Result<Tail> {
    let (queue, factor, deletes) =
        (name_of(&contender.queue), contender.tuning.factor, 10 * prefill);
    let topology = Topology::from_synthetic(&format!("pack:2 node:1 core:{} pu:2", threads / 4))?;
    let mut setup = Setup::new(threads, topology);
    setup.tuning.factor = factor;
    let script = Script::new(Workload::Uniform, prefill, deletes);
    let recording = replay(&*contender.queue.build(&setup)?, &setup, script)?;
    let mut errors = oracle::judge(&recording.history)?.rank_errors;
    errors.sort_unstable();
    let Distribution { q25, q50, q75, max, .. } = Distribution::of(&errors);
    let next = |&rank: &u32| Some(((f64::from(rank) * RANK_STEP) as u32).max(rank + 1));
    let ranks = std::iter::successors(Some(0), next).take_while(|&rank| rank < max);
    let beyond = |rank| errors.len() - errors.partition_point(|&error| error <= rank);
    let tail = ranks.map(|rank| (rank, beyond(rank) as f64 / errors.len() as f64)).collect();
    let quartiles = [errors.first().copied().unwrap_or(0), q25, q50, q75, max];
    Ok(Tail { queue, factor, threads, prefill, deletes, quartiles, tail })
}

/// One row for each sample of each tail.
pub fn to_csv(tails: &[Tail]) -> Result<String> {
    let rows = tails.iter().flat_map(|tail| {
        tail.tail.iter().map(|(rank, share)| {
            vec![tail.label(), tail.threads.to_string(), rank.to_string(), share.to_string()]
        })
    });
    output::to_csv(&["queue", "threads", "rank", "share_above"], rows)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_replay_follows_the_papers_table_and_formula() {
        let tail = replay_one(CONTENDERS[1], 56, 20_000).unwrap();
        let (ours, published) = (tail.quartiles, tail.published().unwrap());
        assert!((1..4).all(|q| ours[q].abs_diff(published[q]) * 10 <= published[q]), "{ours:?}");
        let (rank, share) = tail.tail[8];
        assert!((share - tail.formula(rank).unwrap()).abs() < 0.02);
    }
}
