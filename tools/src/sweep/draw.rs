//! Points as plots.

use std::collections::HashMap;

use super::point::Point;
use super::results::Run;
use crate::measure::Spread;
use crate::measure::disturbance::marked;
use crate::measure::marks::Marks;
use crate::page::{Axis, Curve, Plot, Sample};

pub const MOPS: &str = "million operations a second";
/// The greatest ratio between two queues that is drawn on a linear axis.
const LINEAR_RANGE: f64 = 20.0;
/// The counters that get a plot. The CSV file has all.
const PLOTTED: [&str; 3] = ["cache_misses", "remote_accesses", "failed_locks"];

/// `items` by `key`, in the order in which the keys first appear.
pub fn grouped<T>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> String,
) -> Vec<(String, Vec<T>)> {
    let (mut groups, mut places) = (Vec::new(), HashMap::new());
    for item in items {
        let place = *places.entry(key(&item)).or_insert_with_key(|key| {
            groups.push((key.clone(), Vec::new()));
            groups.len() - 1
        });
        groups[place].1.push(item);
    }
    groups
}

/// A queue has the same style in every plot.
pub fn style_of(label: &str) -> Option<usize> {
    Some(match label {
        "balanced" => 0,
        "paper" | "paper c=2" => 1,
        "paper c=4" => 2,
        "spraylist" | "spraylist-2014" => 3,
        "linden" => 4,
        "lotan" | "locked-heap" => 5,
        "throughput" => 6,
        "adaptive" => 7,
        _ => return None,
    })
}

/// What a plot shows of its points. Queues are never compared by one without the other.
#[derive(Clone, Copy)]
pub enum Figure {
    Speed,
    Order,
    /// The time inside the queue. Where threads work, their work sets the speed.
    Cost,
}

impl Figure {
    pub const BOTH: [Self; 2] = [Self::Speed, Self::Order];

    /// The two figures to compare queues by, at so much work.
    pub fn both_at(work_ns: u64) -> [Self; 2] {
        if work_ns > 0 { [Self::Cost, Self::Order] } else { Self::BOTH }
    }

    /// The point's figure, drawn at `x`.
    pub fn sample(self, x: usize, point: &Point) -> Option<Sample> {
        let Spread { median, min, max } = match self {
            Self::Speed => point.mops,
            Self::Order => Spread::of([1.0 + point.mean_rank_error?]),
            Self::Cost => Spread::of([point.queue_ns?]),
        };
        Some(Sample { x: x as f64, y: median, spread: Some([min, max]) })
    }

    /// A linear axis would flatten the slower queues where the fastest is far ahead.
    pub fn axis(self, curves: &[Curve]) -> Axis {
        let peaks = || curves.iter().map(|c| c.samples.iter().fold(0.0, |most, s| s.y.max(most)));
        let is_wide = peaks().fold(0.0, f64::max) > LINEAR_RANGE * peaks().fold(f64::MAX, f64::min);
        match self {
            Self::Speed if is_wide => Axis::log(MOPS),
            Self::Speed => Axis::linear(MOPS),
            Self::Order => Axis::log("1 + mean rank error"),
            Self::Cost => Axis::log("ns for a pop and a push"),
        }
    }

    pub fn title(self, subject: &str) -> String {
        format!("{}: {subject}", ["Speed", "Order", "Time"][self as usize])
    }

    /// A curve for each queue, by threads.
    pub fn by_threads<'a>(self, points: impl IntoIterator<Item = &'a Point>) -> Vec<Curve> {
        curves(points, Point::label, |point| self.sample(point.threads, point))
    }

    /// A plot of such `curves`, with the boundaries of the pinning order `pin`.
    pub fn plot(self, run: &Run, pin: &str, subject: &str, curves: Vec<Curve>) -> Plot {
        plot(run, pin, &self.title(subject), self.axis(&curves), curves)
    }
}

/// One curve for each name. A name without a style of its own gets one that is free.
pub fn curves<'a>(
    points: impl IntoIterator<Item = &'a Point>,
    name: impl Fn(&Point) -> String,
    sample: impl Fn(&Point) -> Option<Sample>,
) -> Vec<Curve> {
    let groups = grouped(points, |point| name(point));
    let owned: Vec<_> = groups.iter().filter_map(|(name, _)| style_of(name)).collect();
    let (mut free, mut taken) = ((0..).filter(|style| !owned.contains(style)), Vec::new());
    let curve = |(name, points): (String, Vec<&Point>)| {
        let style = style_of(&name).filter(|style| !taken.contains(style));
        let style = style.or_else(|| free.next()).unwrap_or(0);
        taken.push(style);
        let name = marked(name, points.iter().any(|point| point.disturbed));
        let samples: Vec<_> = points.into_iter().filter_map(&sample).collect();
        (!samples.is_empty()).then_some(Curve {
            name,
            style,
            dashed: style >= Curve::STYLES,
            samples,
        })
    };
    let mut curves: Vec<_> = groups.into_iter().filter_map(curve).collect();
    curves.sort_by_key(|curve| curve.style);
    curves
}

/// A plot over threads, with the boundaries of the pinning order `pin`.
fn plot(run: &Run, pin: &str, title: &str, y: Axis, curves: Vec<Curve>) -> Plot {
    let boundaries = run.machine.boundaries.get(pin).into_iter().flatten();
    Plot {
        title: title.into(),
        note: run.provenance(),
        x: Axis::count("threads"),
        y,
        curves,
        boundaries: boundaries.map(|b| (b.after as f64, b.label.clone())).collect(),
    }
}

/// A plot for each main counter that any of `points` has.
pub fn counter_plots(run: &Run, points: &[&Point]) -> [Plot; 3] {
    PLOTTED.map(|counter| {
        let sample = |point: &Point| {
            let count = *point.counters.get(counter)?;
            Some(Sample { x: point.threads as f64, y: count, spread: Some([count; 2]) })
        };
        let curves = curves(points.iter().copied(), Point::label, sample);
        let (name, pin) = (counter.replace('_', " "), points.first().map_or("", |p| &p.pin));
        let marks = points.iter().filter_map(|point| point.marks.get(counter).cloned());
        plot(
            run,
            pin,
            &Marks::after(&name, marks),
            Axis::linear(&format!("{name} for each operation")),
            curves,
        )
    })
}
