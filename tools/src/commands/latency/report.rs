//! The waits as a table and as a page.

use std::fmt;

use serde::Serialize;

use crate::measure::Spread;
use crate::measure::disturbance::{WARNING, marked};
use crate::output::{name_of, percent, table};
use crate::page::{Axis, Cell, Curve, Page, Plot, Sample};
use crate::saved::Record;
use crate::service::{Outcome, Percentiles};
use crate::sweep::results::Source;
use crate::trace::{Schedule, Summary};

const HEADER: [&str; 10] = [
    "jobs/s",
    "channel",
    "wait p50",
    "p99",
    "p99.9",
    "urgent p50",
    "urgent p99",
    "CPU/job",
    "sender late p99",
    "at home",
];
const LEGEND: &str = "Times are in µs. A wait lasts from a job's send to its receipt. The urgent jobs are the \
                      third with the smallest keys, among those sent at about the same time.\n\
                      CPU/job is the workers' time beyond their work. A sender is late by the time from when a \
                      job was due until it was sent. A job is at home in the domain that sent it.";
const OVERLOAD: &str = "Overloaded: the senders or the workers could not keep up. The rounds were cut short, and the \
                        waits would have kept growing.";

#[derive(Serialize)]
pub struct Report {
    pub source: Source,
    pub disturbed: bool,
    #[serde(flatten)]
    pub record: Record,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<Summary>,
    #[serde(skip)]
    pub schedule: Option<&'static Schedule>,
    /// The one that is modelled.
    pub machine: Option<String>,
    pub senders: usize,
    pub workers: usize,
    pub work_ns: u32,
    pub hogs: u16,
    pub seconds: f64,
    pub repeats: u16,
    /// For each rate in turn, every channel.
    pub results: Vec<Outcome>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.method())?;
        self.trace_notes().iter().try_for_each(|note| writeln!(f, "{note}"))?;
        write!(f, "\n{}\n\n{LEGEND}", table(2, HEADER, self.results.iter().map(row)))?;
        let mut notes = self.overload().into_iter().chain(self.disturbed.then_some(WARNING));
        notes.try_for_each(|note| write!(f, "\n{note}"))
    }
}

fn row(outcome: &Outcome) -> Vec<String> {
    let Outcome { all_ns: all, urgent_ns: urgent, sender_late_ns: late, .. } = outcome;
    let times = [all.p50, all.p99, all.p999, urgent.p50, urgent.p99, outcome.cpu_ns, late.p99];
    let labels = [outcome.rate.to_string(), label(outcome)];
    let at_home = outcome.at_home.map_or("unavailable".into(), percent);
    labels
        .into_iter()
        .chain(times.map(|nanos| format!("{:.1}", nanos / 1e3)))
        .chain([at_home])
        .collect()
}

fn label(outcome: &Outcome) -> String {
    let name = name_of(&outcome.channel) + if outcome.overloaded { " (overloaded)" } else { "" };
    marked(name, outcome.disturbed)
}

fn sample(x: f64, nanos: Spread) -> Sample {
    let micros = |nanos: f64| nanos.max(1.0) / 1e3;
    Sample { x, y: micros(nanos.median), spread: Some([nanos.min, nanos.max].map(micros)) }
}

/// Which jobs a plot is of, and their waits.
type Jobs = (&'static str, fn(&Outcome) -> &Percentiles);
const JOBS: [Jobs; 2] =
    [("All jobs", |outcome| &outcome.all_ns), ("Urgent jobs", |outcome| &outcome.urgent_ns)];

impl Report {
    fn method(&self) -> String {
        let Self { machine, senders, workers, work_ns, hogs, seconds, repeats, .. } = self;
        let threads = format!(
            "Senders: {senders}. Workers: {workers}. Work in a job: {} µs.",
            f64::from(*work_ns) / 1e3
        );
        match machine {
            Some(machine) => format!(
                "Modelled: {machine}. Rounds: {repeats}, of at least {seconds} s. {threads}"
            ),
            None => format!(
                "Measured: medians of {repeats} interleaved rounds of {seconds} s. {threads} Hogs: {hogs}."
            ),
        }
    }

    /// The outcomes of each rate in turn.
    fn by_rate(&self) -> impl Iterator<Item = &[Outcome]> {
        self.results.chunk_by(|a, b| (a.channel as u8) < b.channel as u8)
    }

    fn basis(&self) -> String {
        let source = self
            .machine
            .as_ref()
            .map_or("Measured.".into(), |machine| format!("Modelled: {machine}."));
        source + if self.repeats > 1 { " Bars span the rounds." } else { "" }
    }

    /// What the trace is, and at which rates the rounds played only a part of it.
    fn trace_notes(&self) -> Vec<String> {
        let Some(schedule) = self.schedule else { return Vec::new() };
        let part = |outcomes: &[Outcome]| {
            let Outcome { rate, jobs, sent_rate, .. } =
                outcomes.iter().max_by_key(|one| one.jobs)?;
            let share = *jobs as f64 / schedule.trace.summary.rows as f64;
            (share < 1.0).then(|| {
                format!(
                    "Scaled to a mean of {rate} jobs/s, the trace outlasts the rounds. They played only {} of it, \
                     in which {sent_rate:.0} came a second, and the waits are for that part. Raise --seconds to \
                     play more.",
                    percent(share)
                )
            })
        };
        [schedule.to_string()].into_iter().chain(self.by_rate().filter_map(part)).collect()
    }

    fn overload(&self) -> Option<&str> {
        self.results.iter().any(|outcome| outcome.overloaded).then_some(OVERLOAD)
    }

    pub fn page(&self) -> String {
        let mut page = Page::new("How long a job waits for a worker");
        page.paragraph(&self.method());
        let notes = self.trace_notes().into_iter().chain(self.record.line());
        notes.for_each(|note| page.paragraph(&note));
        if self.disturbed {
            page.warning(WARNING);
        }
        page.table(
            &HEADER,
            self.results.iter().map(|outcome| row(outcome).into_iter().map(Cell::from).collect()),
        );
        [LEGEND].into_iter().chain(self.overload()).for_each(|note| page.paragraph(note));
        page.heading("p99 by rate");
        page.plots(JOBS.map(|jobs| self.p99_by_rate(jobs)));
        page.heading("Percentiles");
        for outcomes in self.by_rate() {
            page.plots(JOBS.map(|jobs| percentiles(outcomes, jobs, self.basis())));
        }
        page.finish()
    }

    pub fn headline(&self) -> String {
        Plot::row(&JOBS.map(|jobs| self.p99_by_rate(jobs)))
    }

    fn p99_by_rate(&self, (title, waits): Jobs) -> Plot {
        let curve = |(style, first): (usize, &Outcome)| {
            let own = || self.by_rate().map(|outcomes| &outcomes[style]);
            let served = own().filter(|outcome| !outcome.overloaded);
            let name = marked(name_of(&first.channel), own().any(|outcome| outcome.disturbed));
            let samples =
                served.map(|outcome| sample(outcome.rate, waits(outcome).p99_spread)).collect();
            Curve { name, style, dashed: false, samples }
        };
        Plot {
            title: title.into(),
            note: self.basis() + " Overloaded rates are left out.",
            x: Axis::log("jobs a second"),
            y: Axis::log("p99 of the wait in µs"),
            curves: self.by_rate().take(1).flatten().enumerate().map(curve).collect(),
            boundaries: self.limits(),
        }
    }

    /// The first rate at which each channel is overloaded.
    fn limits(&self) -> Vec<(f64, String)> {
        let limit = |first: &Outcome| {
            let own = self.results.iter().filter(|outcome| outcome.channel == first.channel);
            let rates = own.filter(|outcome| outcome.overloaded).map(|outcome| outcome.rate);
            Some((rates.reduce(f64::min)?, format!("{} overloaded", name_of(&first.channel))))
        };
        self.by_rate().take(1).flatten().filter_map(limit).collect()
    }
}

/// `outcomes` are of one rate.
fn percentiles(outcomes: &[Outcome], (title, waits): Jobs, note: String) -> Plot {
    let curve = |(style, outcome): (usize, &Outcome)| {
        let samples = waits(outcome).curve.iter().map(|&(odds, wait)| sample(odds, wait)).collect();
        Curve { name: label(outcome), style, dashed: outcome.overloaded, samples }
    };
    let marks = [(2.0, "p50"), (10.0, "p90"), (100.0, "p99"), (1e3, "p99.9"), (1e4, "p99.99")];
    Plot {
        title: format!("{title} at {} a second", outcomes[0].rate),
        note,
        x: Axis::log("one job in so many waits longer"),
        y: Axis::log("wait in µs"),
        curves: outcomes.iter().enumerate().map(curve).collect(),
        boundaries: marks.map(|(odds, name)| (odds, name.into())).into(),
    }
}
