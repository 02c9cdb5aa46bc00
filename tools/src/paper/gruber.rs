//! The model against Jakob Gruber's measurements on the CPU of `amd-4s`.
//!
//! He queued 10^6 uniform keys, pinned threads compactly, and had each push or pop at random. The
//! figures are the medians of `presentation/results/20160203_saturn_uni_uni` in the repository
//! schuay/masters_thesis.

use anyhow::Result;
use rayon::prelude::*;

use super::checks::Comparison;
use super::terms::{GRUBER, SIZE};
use super::{Study, find};
use crate::case::Case;
use crate::model::{self, Experiment, Mix};
use crate::output::name_of;
use crate::rivals::QueueName;
use crate::sweep::results::{Run, Source};
use crate::sweep::{Contender, Pin, Point, Setting, Simulation};
use crate::workload::Workload;

/// What a parameter that was fitted to one of these figures says.
const FITTED: &str = "Gruber's MultiQueue at 48 threads";
/// The model is close enough if it is within this factor of each.
pub const TOLERANCE: f64 = 1.5;

const THREADS: [usize; 5] = [1, 6, 12, 24, 48];
const MOPS: [(QueueName, [f64; 5]); 2] = [
    (QueueName::BinaryHeaps, [4.7, 3.3, 4.0, 4.6, 5.0]),
    (QueueName::Linden, [2.0, 3.1, 2.6, 2.2, 2.0]),
];

/// Each measurement's queue, threads and throughput.
fn measurements() -> impl Iterator<Item = (QueueName, usize, f64)> {
    let row = |(queue, mops)| THREADS.into_iter().zip(mops).map(move |(t, mops)| (queue, t, mops));
    MOPS.into_iter().flat_map(row)
}

/// `simulation` is of `amd-4s`.
pub fn model(simulation: Simulation<'_>) -> Result<Run> {
    let point = |(queue, threads, _)| {
        let (contender, case) = (Contender::usual(queue), Case::Plain(Workload::Uniform));
        let setting = Setting::plain(case, SIZE, Pin::Compact, threads, &[]);
        let predict =
            |even: Experiment<'_>| model::predict(Experiment { mix: Mix::CoinFlip, ..even });
        let prediction = setting.experiment(simulation, contender, predict)?;
        Ok(Point {
            scenario: Some("coin-flip".into()),
            ..setting.predicted(contender, &prediction)
        })
    };
    let points = Vec::from_iter(measurements()).into_par_iter().with_max_len(1).map(point);
    let points: Vec<_> = points.collect::<Result<_>>()?;
    let mut run = Run::modelled(simulation.profile, simulation.topology);
    run.machine.name = GRUBER.into();
    Ok(Run { planned: points.len(), points, ..run })
}

pub fn compare(study: &Study) -> Vec<Comparison> {
    let run = study.run(GRUBER, Source::Modelled);
    let points: Vec<_> = run.into_iter().flat_map(|run| &run.points).collect();
    let comparison = |(queue, threads, measured)| {
        Some(Comparison::new(measured, None, find(&points, &name_of(&queue), threads)?))
    };
    measurements().filter_map(comparison).collect()
}

pub fn title(study: &Study) -> String {
    let basis = match study.is_fitted_to(FITTED) {
        true => "one parameter is fitted to binary-heaps at 48 threads; the rest is predicted",
        false => "predicted",
    };
    format!("The model against Gruber's measurements ({basis})")
}
