//! The model against the paper's Figure 1: throughput on the Haswell, with uniform keys.

use serde::Serialize;

use super::terms::{C2, C4, HASWELL, SPRAY_2014};
use super::{Study, mops, select};
use crate::page::{Axis, Curve, Plot, Sample};
use crate::sweep::draw::{Figure, style_of};
use crate::sweep::results::{Run, Source};

pub const SOURCE: &str = "The paper's points are read from a vector copy of its Figure 1, in the \
                          repository KvGeijer/My-Webpage (aa4fc58, \
                          content/blog/multiqueue-introduction/basic-throughput.svg).";
/// The model is close enough if it is within this factor of a point.
pub const TOLERANCE: f64 = 1.5;

pub const THREADS: [usize; 9] = [1, 7, 14, 21, 28, 35, 42, 49, 56];

/// One of the figure's curves.
pub struct Published {
    pub queue: &'static str,
    pub pin: &'static str,
    /// At the last so many of [`THREADS`].
    mops: &'static [f64],
}

pub const CURVES: [Published; 6] = {
    const fn compact(queue: &'static str, mops: &'static [f64]) -> Published {
        Published { queue, pin: "compact", mops }
    }
    [
        compact(C2, &[8.7, 16.9, 33.3, 27.6, 33.9, 39.4, 49.0, 52.9, 59.7]),
        compact(C4, &[9.3, 21.8, 39.7, 38.0, 45.8, 52.6, 61.9, 66.3, 77.7]),
        Published {
            queue: C2,
            pin: "smt-first",
            mops: &[33.5, 44.8, 57.1, 44.7, 48.9, 52.9, 59.8],
        },
        compact(SPRAY_2014, &[0.3, 4.2, 19.5, 17.2, 18.2, 25.6, 28.6, 30.4, 31.0]),
        compact("linden", &[2.6, 8.8, 9.0, 4.9, 5.0, 5.2, 5.3, 5.5, 5.7]),
        compact("lotan", &[7.2, 6.2, 2.5, 2.0, 2.2, 2.4, 2.6, 2.8]),
    ]
};

impl Published {
    /// Each point's threads and throughput.
    pub fn points(&self) -> impl Iterator<Item = (usize, f64)> {
        THREADS.into_iter().skip(THREADS.len() - self.mops.len()).zip(self.mops.iter().copied())
    }

    /// The paper calls it HT when a socket's hyperthreads are filled before the next socket.
    fn name(&self) -> String {
        format!("{}{}", self.queue, if self.pin == "compact" { "" } else { ", HT" })
    }

    fn compare(&self, run: &Run) -> Vec<Pair> {
        let points = select(run, "uniform", self.pin);
        let pair = |(threads, measured)| {
            let modelled = mops(&points, self.queue, threads)?;
            Some(Pair { queue: self.name(), threads, measured, modelled })
        };
        self.points().filter_map(pair).collect()
    }

    /// The paper's points, and the model's to draw over them.
    fn curves(&self, run: &Run) -> [Curve; 2] {
        let style = style_of(&self.name()).unwrap_or(Curve::STYLES - 1);
        let curve = |source: Source, points: Vec<(usize, f64)>| {
            let sample = |(threads, y)| Sample { x: threads as f64, y, spread: Some([y; 2]) };
            let name = format!("{}: {}", self.name(), source.name());
            let samples = points.into_iter().map(sample).collect();
            Curve { name, style, dashed: source == Source::Measured, samples }
        };
        let modelled = self.compare(run).into_iter().map(|pair| (pair.threads, pair.modelled));
        [
            curve(Source::Measured, self.points().collect()),
            curve(Source::Modelled, modelled.collect()),
        ]
    }
}

/// One point, as the paper measured it and as the model has it.
#[derive(Serialize)]
pub struct Pair {
    queue: String,
    threads: usize,
    measured: f64,
    modelled: f64,
}

impl Pair {
    pub const HEADER: [&str; 5] = ["queue", "threads", "measured Mops/s", "modelled", "error"];

    pub fn is_close(&self) -> bool {
        (TOLERANCE.recip()..=TOLERANCE).contains(&(self.modelled / self.measured))
    }

    pub fn cells(&self) -> [String; 5] {
        let [measured, modelled] = [self.measured, self.modelled].map(|mops| format!("{mops:.1}"));
        let error = format!("{:+.0}%", 100.0 * (self.modelled / self.measured - 1.0));
        [self.queue.clone(), self.threads.to_string(), measured, modelled, error]
    }
}

pub fn compare(study: &Study) -> Vec<Pair> {
    let run = study.run(HASWELL, Source::Modelled);
    run.into_iter().flat_map(|run| CURVES.iter().flat_map(|curve| curve.compare(run))).collect()
}

/// Whether the model predicts the figure.
pub fn basis(study: &Study) -> &'static str {
    if study.is_fitted_to("Figure 1") { "model fitted to it" } else { "predicted" }
}

/// The MultiQueue's curves and the skip lists', which need another scale.
pub fn plots(study: &Study) -> Vec<Plot> {
    let Some(run) = study.run(HASWELL, Source::Modelled) else { return Vec::new() };
    let plot = |(subject, published): (&str, &[Published])| {
        let mut curves = Vec::from_iter(published.iter().flat_map(|curve| curve.curves(run)));
        curves.sort_by_key(|curve| !curve.dashed);
        Plot {
            title: format!("The paper's Figure 1: {subject} ({})", basis(study)),
            note: format!("{}. Measured: Rihani, Sanders and Dementiev, 2014", run.provenance()),
            y: Axis::linear(crate::sweep::draw::MOPS),
            ..Figure::Speed.plot(run, "compact", subject, curves)
        }
    };
    let (multiqueue, lists) = CURVES.split_at(3);
    [("the MultiQueue", multiqueue), ("the skip lists", lists)].map(plot).into()
}
