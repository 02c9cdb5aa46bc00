//! Saved runs against the first of them.

use std::collections::HashMap;

use serde::Serialize;

use super::point::{Axes, Point};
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
pub const NONE: &str = "There are no ratios, as no later run has a point that the first has too.";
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

/// Two points are the same if they agree on every axis, but for those on which the first run has only a
/// value that the other lacks. So a sweep with `--factor 2` can be held against one with `--factor 4`.
pub fn ratios(runs: &[Run]) -> Vec<Ratio<'_>> {
    let places =
        Vec::from_iter(runs.iter().map(|run| Vec::from_iter(run.points.iter().map(Point::axes))));
    let (Some(bases), mut ratios) = (places.first(), Vec::new()) else { return Vec::new() };
    let firsts: HashMap<_, _> = bases.iter().zip(0..).collect();
    for (run, later) in places.iter().enumerate().skip(1) {
        let (for_all, mut by_queue) = (swaps(bases.iter(), later.iter()), HashMap::new());
        for (point, (own, place)) in runs[run].points.iter().zip(later).enumerate() {
            // Not every queue has every setting, so each is looked at by itself.
            let queue = for_all[0].unwrap_or(&place[0]);
            let swaps = by_queue.entry(&place[0]).or_insert_with(|| {
                swaps(
                    bases.iter().filter(|one| one[0] == *queue),
                    later.iter().filter(|one| one[0] == place[0]),
                )
            });
            let twin: Axes =
                std::array::from_fn(|axis| swaps[axis].unwrap_or(&place[axis]).clone());
            let Some(&first) = firsts.get(&twin) else { continue };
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

/// For each axis, the value that all `bases` have, if none of the `later` points has it.
fn swaps<'a>(
    bases: impl Iterator<Item = &'a Axes> + Clone,
    later: impl Iterator<Item = &'a Axes> + Clone,
) -> Axes<Option<&'a String>> {
    std::array::from_fn(|axis| {
        let only = &bases.clone().next()?[axis];
        let has_it = |place: &Axes| place[axis] == *only;
        (bases.clone().all(has_it) && !later.clone().any(has_it)).then_some(only)
    })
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
