//! Counter reports from the machine model.

use anyhow::Result;
use numaq::counters::{self, Counts};
use numaq_platform::machines::Profile;
use numaq_traced::observe;
use rayon::prelude::*;

use super::run::Run;
use crate::measure::counters::{Counted, Part};
use crate::measure::throughput::Plan;
use crate::model::{self, Cause, Experiment, Mix, Prediction};
use crate::output::progress;
use crate::rivals::{QueueName, Setup};
use crate::sweep::results::Source;
use crate::sweep::{self, describe_cpus};

const CAVEAT: &str = "Modelled, not counted. A cache miss is an access that the core's L1 and L2 \
                      cannot serve, and a remote access is one that leaves the core's L3 and memory.";

/// Fills in some `blanks`.
pub fn runs(
    blanks: Vec<(QueueName, Run)>,
    (setup, plan): (&Setup, &Plan),
    profile: &Profile,
    (pairs, interrupts): (Option<usize>, bool),
) -> Result<Vec<Run>> {
    let cpus = &describe_cpus(&setup.topology, &plan.cpus);
    let experiment = |queue| Experiment {
        profile,
        topology: &setup.topology,
        queue,
        tuning: setup.tuning,
        workload: plan.workload,
        mix: Mix::of(plan.pattern),
        work: plan.work,
        interrupts,
        size: plan.prefill,
        cpus,
        placement: setup.placement,
        accesses: model::QUICK,
        pairs,
        seed: plan.seed,
    };
    blanks.iter().try_for_each(|&(queue, _)| experiment(queue).check())?;
    let runs = blanks.into_par_iter().map(|(queue, blank)| run(experiment(queue), blank));
    sweep::workers()?.install(|| runs.collect())
}

fn run(experiment: Experiment<'_>, blank: Run) -> Result<Run> {
    let Experiment { profile, topology, mix, cpus, .. } = experiment;
    progress(format_args!("modelling {}", blank.queue));
    let prediction = model::predict(experiment)?;
    let operations = prediction.tally(|_| true).operations;
    let mut total = report(prediction.totals(), operations);
    total.caveats.push(CAVEAT.into());

    let mut parts = Vec::new();
    let mut add = |name: String, is_member: &dyn Fn(usize) -> bool| {
        let tally = prediction.tally(is_member);
        if tally.operations > 0 {
            parts.push(Part { name, report: report(tally.misses.named(), tally.operations) });
        }
    };
    if let Mix::Roles { producers } = mix {
        add("push".into(), &|thread| thread < producers);
        add("pop".into(), &|thread| thread >= producers);
    }
    for domain in 0..topology.domains().len() {
        add(format!("domain {domain}"), &|thread| cpus[thread].domain == domain);
    }
    (0..cpus.len()).for_each(|index| add(format!("thread {index}"), &|thread| thread == index));

    Ok(Run {
        source: Source::Modelled,
        machine: Some(profile.description.clone()),
        interrupts: experiment.interrupts,
        mean_rank_error: Some(prediction.mean_rank_error),
        at_home: prediction.at_home,
        counted: Counted {
            mops: prediction.mops.median,
            queue_ns: Some(prediction.queue_ns),
            disturbed: false,
            total,
            parts,
        },
        causes: causes(&prediction, operations),
        ..blank
    })
}

fn report(
    totals: impl IntoIterator<Item = (&'static str, u64)>,
    operations: u64,
) -> counters::Report {
    let mut counts = Counts::default();
    totals.into_iter().for_each(|(name, total)| counts.add_software(name, total));
    counts.report(operations)
}

/// The greatest comes first.
fn causes(prediction: &Prediction, operations: u64) -> Vec<Part> {
    let mut causes = Vec::from_iter(&prediction.counts.by_cause);
    causes.sort_by_key(|(_, misses)| std::cmp::Reverse(misses.all));
    let part = |(&cause, misses): (&Cause, &model::Misses)| Part {
        name: name(cause).into(),
        report: report(misses.named(), operations),
    };
    causes.into_iter().map(part).collect()
}

fn name(cause: Cause) -> &'static str {
    use observe::Part::*;
    match cause {
        Cause::Part(Lock) => "locks",
        Cause::Part(Sign) => "signs",
        Cause::Part(Alerts) => "alerts",
        Cause::Part(Roster) => "lists of slots",
        Cause::Part(Progress) => "visits",
        Cause::Part(Counts) => "statistics",
        Cause::Part(Front) => "fronts",
        Cause::Part(Buffer) => "buffers",
        Cause::Part(Nodes) => "inner nodes",
        Cause::Part(Leaves) => "leaves",
        Cause::Part(Sorting) => "sorting leaves",
        Cause::Part(Heap) => "heaps",
        Cause::Load => "loads",
        Cause::Store => "stores",
        Cause::Atomic | Cause::Traced => "atomic updates",
    }
}
