//! Counter reports from this machine.

use anyhow::Result;
use numaq::counters::RawEvent;

use super::run::Run;
use crate::measure::throughput::Plan;
use crate::measure::{counters, live};
use crate::output::progress;
use crate::rivals::{QueueName, Setup};
use crate::sweep::results;

const WORK: &str = "The counts include the threads' work, which is a loop that reads the clock.";

/// Fills in a `blank` run. It `may_lengthen` the plan, if the hardware's counters need that.
pub fn run(
    (queue, blank): (QueueName, Run),
    (setup, plan): (&Setup, &Plan),
    events: &[RawEvent],
    may_lengthen: bool,
) -> Result<Run> {
    progress(format_args!("counting {}", blank.queue));
    let mut pairs = plan.pairs;
    let mut count = |plan: &Plan| {
        pairs = plan.pairs;
        counters::measure(queue, setup, plan, events)
    };
    let mut counted = if may_lengthen { counters::long_enough(plan, count)? } else { count(plan)? };
    counted.total.caveats.extend((pairs > plan.pairs).then(|| {
        let queue = &blank.queue;
        format!("{queue} ran {pairs} pairs, to count every event long enough; --pairs sets them.")
    }));
    counted.total.caveats.extend((!plan.work.is_zero()).then(|| WORK.into()));
    let judged = live::judge(queue, setup, plan)?;
    counted.disturbed |= judged.disturbed;
    Ok(Run {
        machine: Some(results::Run::measured("host", &setup.topology).machine.description),
        mean_rank_error: Some(judged.mean_rank_error),
        at_home: judged.at_home,
        counted,
        ..blank
    })
}
