//! Saved runs against the first of them.

use std::collections::{BTreeSet, HashMap};

use serde::Serialize;

use super::point::Point;
use super::results::Run;
use crate::measure::disturbance::marked;
use crate::output::{ratio, times};
use crate::saved;

/// A point of a later run, as multiples of the same point of the first run.
#[derive(Serialize)]
pub struct Ratio<'a> {
    /// Places in `runs`, in that run's `points`, and in the first run's.
    pub run: usize,
    pub point: usize,
    pub first: usize,
    #[serde(skip)]
    pub own: &'a Point,
    pub mops: Option<f64>,
    pub queue_ns: Option<f64>,
    /// Of 1 + the mean rank error, which can be 0.
    pub rank_error: Option<f64>,
    /// Whether either point is.
    disturbed: bool,
}

pub const TITLE: &str = "Ratios to the first run";
pub const HEADER: [&str; 7] =
    ["run", "setting", "queue", "threads", "Mops/s", "time in the queue", "1 + rank error"];

impl Ratio<'_> {
    /// `names` are those of all runs.
    pub fn cells(&self, names: &[String]) -> Vec<String> {
        let (own, run) = (self.own, names[self.run].clone());
        let labels =
            [run, own.setting(), marked(own.label(), self.disturbed), own.threads.to_string()];
        [&labels[..], &[self.mops, self.queue_ns, self.rank_error].map(times)].concat()
    }
}

/// Two points are the same if they agree on every axis that either run varies. So a sweep with
/// `--factor 2` can be held against one with `--factor 4`.
pub fn ratios(runs: &[Run]) -> Vec<Ratio<'_>> {
    let mut ratios = Vec::new();
    for (run, later) in runs.iter().enumerate().skip(1) {
        let varied = &varied_axes(&runs[0]) | &varied_axes(later);
        let place = |point: &Point| {
            let axes = point.axes();
            Vec::from_iter(varied.iter().map(|&axis| axes[axis].clone()))
        };
        let firsts: HashMap<_, _> = runs[0].points.iter().map(place).zip(0..).collect();
        for (point, own) in later.points.iter().enumerate() {
            let Some(&first) = firsts.get(&place(own)) else { continue };
            let base: &Point = &runs[0].points[first];
            let of = |figure: fn(&Point) -> Option<f64>| ratio(figure(own), figure(base));
            ratios.push(Ratio {
                run,
                point,
                first,
                own,
                mops: of(|point| Some(point.mops.median)),
                queue_ns: of(|point| point.queue_ns),
                rank_error: of(|point| Some(1.0 + point.mean_rank_error?)),
                disturbed: own.disturbed || base.disturbed,
            });
        }
    }
    ratios
}

fn varied_axes(run: &Run) -> BTreeSet<usize> {
    let places = Vec::from_iter(run.points.iter().map(Point::axes));
    let changes =
        places.iter().flat_map(|place| (0..place.len()).filter(|&n| place[n] != places[0][n]));
    changes.collect()
}

/// For each run, a name with the settings that tell it from the others, or else with its date.
pub fn names(runs: &[Run]) -> Vec<String> {
    let records = Vec::from_iter(runs.iter().map(|run| &run.record));
    let differences = saved::differences(&records, &["name", "model"]);
    let name = |(index, (run, difference)): (usize, (&Run, &String))| {
        let name = format!("{} ({})", run.machine.name, run.source.name());
        let twins = runs.iter().zip(&differences).filter(|(other, its)| {
            (&other.machine.name, other.source, *its) == (&run.machine.name, run.source, difference)
        });
        let date = run.record.date.as_deref().filter(|_| twins.count() > 1).unwrap_or("");
        let number = if runs.len() > 1 { format!("{}.", index + 1) } else { String::new() };
        Vec::from_iter([&number, &name, difference, date].into_iter().filter(|w| !w.is_empty()))
            .join(" ")
    };
    runs.iter().zip(&differences).enumerate().map(name).collect()
}
