//! One queue in one setting, as it is saved. Files must open for ever, so names are plain strings,
//! unknown fields are ignored, and any field that is added needs a default.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::measure::Spread;
use crate::measure::marks::Marks;
use crate::output::{one_decimal, speed, text};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Point {
    pub queue: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub factor: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stickiness: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub choices: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kernel: Option<String>,
    pub workload: String,
    /// Without one, every thread pops and pushes in turn.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scenario: Option<String>,
    /// The mean nanoseconds of work between a pop and a push.
    #[serde(default)]
    pub work_ns: u64,
    /// Whether the model took CPUs away now and then.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub interrupts: bool,
    pub size: usize,
    /// Without one, an item is two `u32`s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub item: Option<String>,
    pub pin: String,
    pub placement: String,
    pub threads: usize,
    pub mops: Spread,
    /// The mean time that a pop and a push spend inside the queue. Only early files lack it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub queue_ns: Option<f64>,
    /// Only early files lack it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mean_rank_error: Option<f64>,
    /// The share of the items that were popped in the domain that pushed them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at_home: Option<f64>,
    /// Whether any of the runs behind it was.
    #[serde(default)]
    pub disturbed: bool,
    /// For each operation. One that could not be read is absent.
    #[serde(default)]
    pub counters: BTreeMap<String, f64>,
    /// For those counters that have any.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub marks: BTreeMap<String, Marks>,
}

/// A value for each axis of a sweep. The first is the queue.
pub type Axes<T = String> = [T; 12];

/// The headings of [`Point::figures`].
pub const FIGURES: [&str; 6] =
    ["Mops/s", "min", "max", "ns for a pop and a push", "% at home", "mean rank error"];

/// Such as `paper c=4`.
pub fn label(queue: &str, factor: Option<f64>) -> String {
    factor.map_or(queue.into(), |factor| format!("{queue} c={factor}"))
}

/// Such as `hold, 1000 ns of work`.
pub fn job(name: &str, work_ns: u64, interrupts: bool) -> String {
    let work = if work_ns > 0 { format!(", {work_ns} ns of work") } else { String::new() };
    format!("{name}{work}{}", if interrupts { ", interrupts" } else { "" })
}

impl Point {
    /// The queue, and those of its settings that were given.
    pub fn label(&self) -> String {
        let others = [
            self.stickiness.map(|stickiness| format!(" stickiness={stickiness}")),
            self.choices.map(|choices| format!(" choices={choices}")),
            self.kernel.as_ref().map(|kernel| format!(" {kernel}")),
        ];
        label(&self.queue, self.factor) + &String::from_iter(others.into_iter().flatten())
    }

    /// The scenario, or else the workload, and what else the threads had to do.
    pub fn job(&self) -> String {
        let name = self.scenario.as_ref().unwrap_or(&self.workload);
        let item = self.item.as_ref().map(|item| format!(", {item} items"));
        job(name, self.work_ns, self.interrupts) + &text(item)
    }

    /// All that it shares with the other points of its plot.
    pub fn setting(&self) -> String {
        let Self { size, pin, placement, .. } = self;
        format!("{}, {size} items, {pin}, {placement}", self.job())
    }

    /// Its place on each axis of a sweep. No two points of a run have the same.
    pub fn axes(&self) -> Axes {
        [
            self.queue.clone(),
            text(self.factor),
            text(self.stickiness),
            text(self.choices),
            text(self.kernel.as_ref()),
            format!("{} {}", self.workload, text(self.scenario.as_ref())),
            self.work_ns.to_string(),
            self.size.to_string(),
            text(self.item.as_ref()),
            self.pin.clone(),
            self.placement.clone(),
            self.threads.to_string(),
        ]
    }

    pub fn figures(&self) -> [String; 6] {
        let Spread { median, min, max } = self.mops;
        let at_home = self.at_home.map(|share| 100.0 * share);
        let [time, at_home, error] =
            [self.queue_ns, at_home, self.mean_rank_error].map(one_decimal);
        [speed(median), speed(min), speed(max), time, at_home, error]
    }
}
