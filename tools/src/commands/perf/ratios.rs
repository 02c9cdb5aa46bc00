//! Saved reports against the first of them.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::run::{Run, find};
use crate::output::{ratio, times};

pub const TITLE: &str = "Ratios to the first";

/// A run's figures as multiples of an earlier run's.
#[derive(Serialize)]
pub struct Ratios {
    /// The places of the two in `runs`.
    pub run: usize,
    first: usize,
    mops: Option<f64>,
    queue_ns: Option<f64>,
    /// Of 1 + the mean rank error, which can be 0.
    rank_error: Option<f64>,
    /// Those that both have counted.
    pub counters: BTreeMap<String, f64>,
}

impl Ratios {
    pub fn figures(&self) -> [Option<f64>; 3] {
        [self.mops, self.queue_ns, self.rank_error]
    }
}

/// Each run that was opened from a file is held against the first run of its queue and its case, or
/// else of its case, or else against the very first.
pub fn of(runs: &[Run]) -> Vec<Ratios> {
    let has_files = runs.iter().any(|run| run.file != runs[0].file);
    let ratios = |(run, own): (usize, &Run)| {
        let firsts = || runs[..run].iter().take_while(|first| first.file == runs[0].file);
        let first =
            firsts().position(|first| (first.case(), &first.queue) == (own.case(), &own.queue));
        let first = first.or(firsts().position(|first| first.case() == own.case())).unwrap_or(0);
        let of = |figure: &dyn Fn(&Run) -> Option<f64>| ratio(figure(own), figure(&runs[first]));
        let counter = |(name, _): (&str, _)| {
            Some((name.into(), of(&|run| find(&run.counted.total, name)?.per_op())?))
        };
        Ratios {
            run,
            first,
            mops: of(&|run| Some(run.counted.mops)),
            queue_ns: of(&|run| run.counted.queue_ns),
            rank_error: of(&|run| Some(1.0 + run.mean_rank_error?)),
            counters: own.counted.total.iter().filter_map(counter).collect(),
        }
    };
    let is_later =
        |(_, run): &(usize, &Run)| run.file.is_some() && !(has_files && run.file == runs[0].file);
    runs.iter().enumerate().skip(1).filter(is_later).map(ratios).collect()
}

/// A header and rows, with a column for each of `all`.
pub fn table(runs: &[Run], all: &[Ratios]) -> (Vec<String>, Vec<Vec<String>>) {
    let title =
        |one: &Ratios| format!("{}\nover {}", runs[one.run].title(), runs[one.first].label());
    let row = |name: &str, figure: &dyn Fn(&Ratios) -> Option<f64>| {
        Vec::from_iter([name.into()].into_iter().chain(all.iter().map(figure).map(times)))
    };
    let names = ["Mops/s", "time in the queue", "1 + mean rank error"].into_iter().enumerate();
    let mut rows =
        Vec::from_iter(names.map(|(index, name)| row(name, &|one| one.figures()[index])));
    for name in BTreeSet::from_iter(all.iter().flat_map(|one| one.counters.keys())) {
        rows.push(row(name, &|one| one.counters.get(name).copied()));
    }
    ([String::new()].into_iter().chain(all.iter().map(title)).collect(), rows)
}
