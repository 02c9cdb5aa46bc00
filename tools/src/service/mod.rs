//! How long jobs wait for workers that mostly sleep.

mod arrivals;
mod channels;
mod job;
mod load;
mod round;
mod threads;

use hdrhistogram::Histogram;
use serde::Serialize;

pub use self::arrivals::{Arrivals, Jobs};
pub use self::channels::{Channel, ChannelName};
pub use self::job::{Job, STOP};
pub use self::load::Load;
pub use self::round::Round;
pub use self::threads::run;
use crate::measure::Spread;

/// One channel at one rate. Each figure is the median of the rounds.
#[derive(Serialize)]
pub struct Outcome {
    pub channel: ChannelName,
    pub rate: f64,
    /// Whether most rounds were cut short. Their waits then show only how long they ran.
    pub overloaded: bool,
    /// Whether any round was.
    pub disturbed: bool,
    /// Of all rounds together.
    pub jobs: u64,
    /// At which those were sent. In a part of a trace it can be far from `rate`.
    pub sent_rate: f64,
    pub all_ns: Percentiles,
    pub urgent_ns: Percentiles,
    pub sender_late_ns: Percentiles,
    pub cpu_ns: f64,
    /// The share of the jobs that ran in the domain that sent them, if the system tells the CPUs.
    pub at_home: Option<f64>,
}

#[derive(Serialize)]
pub struct Percentiles {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
    /// The waits that one job in so many exceeds, as far as a round has that many.
    #[serde(skip)]
    pub curve: Vec<(f64, Spread)>,
    #[serde(skip)]
    pub p99_spread: Spread,
}

impl Outcome {
    pub fn of(channel: ChannelName, rate: f64, rounds: &[Round]) -> Self {
        let cpu = |round: &Round| round.cpu.as_nanos() as f64 / round.all.len().max(1) as f64;
        let shares: Option<Vec<_>> = rounds.iter().map(|round| round.homes.share()).collect();
        let jobs = rounds.iter().map(|round| round.all.len()).sum();
        Self {
            channel,
            rate,
            overloaded: 2 * rounds.iter().filter(|round| !round.kept_up).count() > rounds.len(),
            disturbed: rounds.iter().any(|round| round.disturbed),
            jobs,
            sent_rate: jobs as f64
                / rounds.iter().map(|round| round.time.as_secs_f64()).sum::<f64>(),
            all_ns: Percentiles::of(rounds, |round| &round.all),
            urgent_ns: Percentiles::of(rounds, |round| &round.urgent),
            sender_late_ns: Percentiles::of(rounds, |round| &round.lateness),
            cpu_ns: Spread::of(rounds.iter().map(cpu)).median,
            at_home: shares.map(|shares| Spread::of(shares).median),
        }
    }
}

impl Percentiles {
    fn of(rounds: &[Round], part: fn(&Round) -> &Histogram<u64>) -> Self {
        let at = |share: f64| {
            Spread::of(rounds.iter().map(|round| part(round).value_at_quantile(share) as f64))
        };
        let [p50, p90, p99, p999, max] = [0.5, 0.9, 0.99, 0.999, 1.0].map(|share| at(share).median);
        let fewest = rounds.iter().map(|round| part(round).len()).min().unwrap_or(0).max(2);
        let odds = (0..).flat_map(|power| [2.0, 5.0, 10.0].map(|step| step * 10f64.powi(power)));
        let curve =
            odds.take_while(|&odds| odds <= fewest as f64).map(|odds| (odds, at(1.0 - 1.0 / odds)));
        Self { p50, p90, p99, p999, max, curve: curve.collect(), p99_spread: at(0.99) }
    }
}
