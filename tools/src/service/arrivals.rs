//! The jobs that each sender has to send, made up or from a trace.

use rand::RngExt;

use super::job::{Arrival, STOP};
use super::load::Load;
use crate::trace::Schedule;
use crate::workload::exponential;

/// Made-up jobs are of this many classes, at equal odds. The first is the urgent one.
const CLASSES: u32 = 3;
/// A trace without times gets so many made-up gaps, which then repeat.
const GAPS: usize = 1 << 16;

pub type Arrivals<'a> = Box<dyn Iterator<Item = Arrival> + 'a>;

/// The jobs of one round.
pub struct Jobs {
    load: Load,
    /// The times that a trace lacks, in mean gaps. Its senders share them, to keep its order.
    made_up_times: Vec<f64>,
}

fn picoseconds(nanoseconds: f64) -> u64 {
    (nanoseconds * 1e3).round() as u64
}

impl Jobs {
    pub fn new(load: Load) -> Self {
        let mut rng = load.rng(0);
        let times = std::iter::successors(Some(0.0), |time| Some(time + exponential(&mut rng)));
        let lacks_times = load.schedule.is_some_and(|schedule| schedule.times.is_none());
        let times = Vec::from_iter(times.take(if lacks_times { GAPS } else { 0 }));
        let scale = times.last().map_or(1.0, |last| (GAPS - 1) as f64 / last);
        Self { load, made_up_times: times.iter().map(|time| time * scale).collect() }
    }

    /// They never end.
    pub fn of(&self, sender: usize) -> Arrivals<'_> {
        match self.load.schedule {
            None => Box::new(self.made_up(sender)),
            Some(schedule) => Box::new(self.followed(schedule, sender)),
        }
    }

    fn made_up(&self, sender: usize) -> impl Iterator<Item = Arrival> {
        let gap_ns = 1e9 * self.load.senders as f64 / self.load.rate;
        let (mut rng, mut due) = (self.load.rng(sender), 0u64);
        std::iter::repeat_with(move || {
            due = due.saturating_add(picoseconds(gap_ns * exponential(&mut rng)));
            let key = rng.random_range(0..CLASSES);
            Arrival { due, key, is_urgent: key == 0, work: None }
        })
    }

    /// The senders take the rows in turn, from an urgent one on, which is due at once.
    fn followed(
        &self,
        schedule: &'static Schedule,
        sender: usize,
    ) -> impl Iterator<Item = Arrival> {
        let Load { rate, senders, start, .. } = self.load;
        let Schedule { trace, is_urgent, work, times, .. } = schedule;
        let (rows, times) = (is_urgent.len(), times.as_ref().unwrap_or(&self.made_up_times));
        // One mean gap lies between the last row and the first of the next pass.
        let time = |row: usize| (row - row % times.len()) as f64 + times[row % times.len()];
        let first =
            ((start * rows as f64) as usize..).find(|row| is_urgent[row % rows]).unwrap_or(0);
        (first + sender..).step_by(senders).map(move |row| Arrival {
            due: picoseconds(1e9 * (time(row) - time(first)) / rate),
            key: trace.key(row as u64).min(STOP - 1),
            is_urgent: is_urgent[row % rows],
            work: work.as_ref().map(|work| work[row % rows]),
        })
    }
}
