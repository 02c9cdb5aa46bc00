//! Which points the paper's figures need, and how they are got.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Result;
use numaq::{CpuId, Topology};
use numaq_platform::machines::{Profile, Shape};
use rayon::prelude::*;

use super::{AMD, HASWELL, HOST, INTEL, Parameter, SIZE, Study, WORK_NS, gruber, tails};
use crate::measure::Spread;
use crate::model::calibrate::calibrate;
use crate::model::{self, parameters};
use crate::output::progress;
use crate::rivals::QueueName;
use crate::scenario::Scenario;
use crate::sweep::draw::grouped;
use crate::sweep::results::{Point, Run};
use crate::sweep::{self, Contender, Memory, Pin, Setting, Simulation};
use crate::workload::Workload::{self, Hold, Monotonic, Uniform};

/// One run of the check on this machine. A longer one would leave the state that is modelled.
const HOST_RUN: Duration = Duration::from_millis(50);

/// The default preset and the MultiQueue, then its closest rivals, then the rest.
pub const CONTENDERS: [Contender; 6] = [
    Contender { queue: QueueName::Balanced, factor: None },
    Contender { queue: QueueName::Paper, factor: Some(2.0) },
    Contender { queue: QueueName::Spraylist2014, factor: None },
    Contender { queue: QueueName::Paper, factor: Some(4.0) },
    Contender { queue: QueueName::Linden, factor: None },
    Contender { queue: QueueName::Lotan, factor: None },
];

/// The first `contenders` of [`CONTENDERS`] at each of `threads`.
fn curve(workload: Workload, pin: Pin, threads: &[usize], contenders: usize) -> Vec<Setting> {
    let setting = |&threads: &usize| {
        let contenders = CONTENDERS[..contenders].to_vec();
        Setting {
            workload,
            scenario: None,
            work_ns: 0,
            size: SIZE,
            pin,
            memory: Memory::Local,
            threads,
            contenders,
        }
    };
    threads.iter().map(setting).collect()
}

/// Scenarios other than the even ones, with every CPU in use.
fn shapes(threads: usize) -> Vec<Setting> {
    use Scenario::{HalfProducers, OneConsumer, OneProducer, Shallow};
    let adaptive = Contender { queue: QueueName::Adaptive, factor: None };
    let setting = |scenario: Scenario| {
        let shape = scenario.shape(threads);
        let contenders = vec![CONTENDERS[0], adaptive, CONTENDERS[1]];
        let even = curve(shape.workload, Pin::SmtFirst, &[threads], 0).remove(0);
        Setting { scenario: Some(scenario), size: shape.prefill, contenders, ..even }
    };
    [Scenario::Hold, Shallow, OneProducer, HalfProducers, OneConsumer].map(setting).into()
}

/// The points for a built-in machine. A quick run has all those that a claim looks at, and those of
/// the paper's Figure 1.
fn settings(profile: &Profile, quick: bool) -> Vec<Setting> {
    let with =
        |needed: &[usize], extra: &[usize]| [needed, if quick { &[] } else { extra }].concat();
    let Shape { sockets, .. } = profile.shape.value;
    let per_socket = profile.topology().cpus().len() / sockets;
    let full_sockets: Vec<_> = (1..=sockets).map(|sockets| sockets * per_socket).collect();
    // No 4-socket claim is about the two slowest skip lists.
    let contenders = if quick { 4 } else { 6 };
    let with_work = curve(Hold, Pin::SmtFirst, &full_sockets, 2).into_iter();
    let with_work = Vec::from_iter(with_work.map(|one| Setting { work_ns: WORK_NS, ..one }));
    let mut settings = match &*profile.name {
        HASWELL => {
            let uniform = with(&[1, 2, 7, 14, 16, 21, 28, 56], &[4, 10, 15, 18, 24]);
            let monotonic = with(&[1, 4, 14, 28, 56], &[2, 7, 10, 16, 21, 42]);
            let mut settings = curve(Uniform, Pin::Compact, &uniform, 6);
            settings.extend(curve(Uniform, Pin::SmtFirst, &with(&[14, 28, 56], &[2, 8]), 4));
            // The rest of the paper's Figure 1. Its curve for hyperthreads is of c = 2 alone.
            for (pin, threads, others) in
                [(Pin::Compact, &[35, 42, 49][..], 6), (Pin::SmtFirst, &[21, 35, 42, 49], 2)]
            {
                let contenders = &CONTENDERS[usize::from(quick)..others];
                let setting = |setting| Setting { contenders: contenders.into(), ..setting };
                settings.extend(curve(Uniform, pin, threads, 0).into_iter().map(setting));
            }
            settings.extend(curve(Monotonic, Pin::Compact, &monotonic, 6));
            for size in with(&[1, 10, 30, 100, 300, 1000, 10_000, 100_000], &[3, 3000, 10 * SIZE]) {
                settings.push(Setting { size, ..curve(Uniform, Pin::Compact, &[56], 4).remove(0) });
            }
            settings
        }
        INTEL => {
            let threads = with(&[1, 8, 16, 20, 32, 48, 64], &[2, 4, 12, 18, 24, 28, 40, 56]);
            curve(Uniform, Pin::SmtFirst, &threads, contenders)
        }
        AMD => {
            let threads = with(&[1, 6, 12, 14, 24, 36, 48], &[2, 4, 8, 10, 16, 20, 30, 42]);
            curve(Uniform, Pin::SmtFirst, &threads, contenders)
        }
        _ if quick => return [curve(Hold, Pin::SmtFirst, &full_sockets, 2), with_work].concat(),
        _ => curve(Uniform, Pin::SmtFirst, &full_sockets, 2),
    };
    settings.extend([Monotonic, Hold].map(|w| curve(w, Pin::SmtFirst, &full_sockets, 2)).concat());
    settings.extend(with_work);
    if profile.name == HASWELL || !quick {
        settings.extend(shapes(sockets * per_socket));
    }
    settings
}

/// A part of `host` with the sockets, cores and threads of `shape`, if it has one.
fn part_shaped_like(host: &Topology, shape: Shape) -> Option<Topology> {
    let mut sockets = BTreeMap::<usize, BTreeMap<_, Vec<CpuId>>>::new();
    for cpu in host.cpus() {
        let cores = sockets.entry(cpu.package).or_default();
        cores.entry((cpu.domain, cpu.l3, cpu.core)).or_default().push(cpu.id);
    }
    let cores = shape.nodes_per_socket * shape.cores_per_node;
    let part_of = |socket: &BTreeMap<_, Vec<CpuId>>| {
        let usable = socket.values().filter_map(|core| core.get(..shape.threads_per_core));
        Some(usable.collect::<Vec<_>>().get(..cores)?.concat())
    };
    let parts: Vec<_> = sockets.values().filter_map(part_of).collect();
    host.restrict_to_cpus(&parts.get(..shape.sockets)?.concat()).ok()
}

/// The host's profile, and `settings` measured once after each pass of the calibration.
fn calibrate_and_measure(host: &Topology, settings: &[Setting]) -> Result<(Profile, Run)> {
    let mut run = Run::measured(HOST, host);
    let (profile, _) = calibrate(host, || {
        progress("calibrating and measuring this machine");
        settings.iter().try_for_each(|setting| setting.measure(host, 1, HOST_RUN, &mut run))
    })?;
    let rounds = grouped(run.points, |point| format!("{} {}", point.label(), point.threads));
    let merge = |(_, rounds): (_, Vec<Point>)| Point {
        mops: Spread::of(rounds.iter().map(|round| round.mops.median)),
        mean_rank_error: Some(Spread::of(rounds.iter().filter_map(|r| r.mean_rank_error)).median),
        ..rounds[0].clone()
    };
    run.points = rounds.into_iter().map(merge).collect();
    Ok((profile, Run { planned: run.points.len(), ..run }))
}

/// Runs everything. What is timed comes first, while the machine is otherwise idle.
pub fn conduct(quick: bool) -> Result<Study> {
    let (rounds, milliseconds, accesses) =
        if quick { (3, 150, model::QUICK) } else { (5, 1000, model::THOROUGH) };
    let host = Topology::discover()?;
    let own_settings = curve(Hold, Pin::Compact, &[1, 2][..host.cpus().len().min(2)], 3);
    let (own, own_run) = calibrate_and_measure(&host, &own_settings)?;
    let mut runs = vec![own_run];
    let mut plans: Vec<_> = Profile::built_in().map(|p| (settings(&p, quick), p)).collect();
    for (settings, profile) in
        plans.iter().filter(|plan| [HASWELL, INTEL, AMD].contains(&&*plan.1.name))
    {
        let Some(part) = part_shaped_like(&host, profile.shape.value) else { continue };
        let mut run = Run::measured(&profile.name, &part);
        for (index, setting) in settings.iter().enumerate() {
            progress(format_args!(
                "[{}/{}] measuring as {}",
                index + 1,
                settings.len(),
                profile.name
            ));
            setting.measure(&part, rounds, Duration::from_millis(milliseconds), &mut run)?;
        }
        runs.push(Run { planned: run.points.len(), ..run });
    }
    let fitting =
        own_settings.into_iter().filter(|setting| setting.threads <= own.topology().cpus().len());
    plans.push((fitting.collect(), own));

    let workers = sweep::workers()?;
    for (settings, profile) in &plans {
        let (done, topology) = (AtomicUsize::new(0), &profile.topology());
        let simulation = Simulation { profile, topology, accesses, interrupts: false };
        let simulate = |setting: &Setting| {
            let points = setting.model(simulation);
            let done = done.fetch_add(1, Relaxed) + 1;
            progress(format_args!("[{done}/{}] modelling {}", settings.len(), profile.name));
            points
        };
        let points: Result<Vec<_>> =
            workers.install(|| settings.par_iter().map(simulate).collect());
        let points = points?.concat();
        runs.push(Run { planned: points.len(), points, ..Run::modelled(profile, topology) });
        if profile.name == AMD {
            progress("modelling Gruber's measurements");
            runs.push(workers.install(|| gruber::model(simulation))?);
        }
    }
    let tails = workers.install(|| tails::replay_all(quick))?;
    let parameters = parameters::OF_QUEUES.map(|parameter| Parameter {
        name: parameter.name.into(),
        value: parameter.value,
        fitted_to: parameter.fitted_to.into(),
        meaning: parameter.meaning.into(),
    });
    let profiles = plans.into_iter().map(|(_, profile)| profile).collect();
    Ok(Study { quick, parameters: parameters.into(), profiles, tails, runs })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::paper::{checks, claims, figure_1};

    #[test]
    fn a_quick_run_has_the_points_of_every_claim() {
        let run = |profile: Profile| {
            let (profile, topology) = (&profile, &profile.topology());
            let mut run = Run::modelled(profile, topology);
            for setting in settings(profile, true) {
                setting
                    .check_for(Simulation { profile, topology, accesses: 0, interrupts: false })
                    .unwrap();
                run.points.extend(
                    setting.contenders.iter().map(|&c| setting.point(c, Spread::of([1.0]), 1.0)),
                );
            }
            run
        };
        let runs = Profile::built_in().map(run).collect();
        let study =
            Study { quick: true, parameters: vec![], profiles: vec![], tails: vec![], runs };
        assert!(claims::judge(&study).iter().all(|verdict| verdict.figure.contains('×')));
        assert_eq!(figure_1::compare(&study).len(), 51);
        assert_eq!(checks::scaling(&study).len(), 12);
    }

    #[test]
    fn a_host_is_measured_only_if_it_has_the_shape() {
        let haswell = Profile::named(HASWELL).unwrap().shape.value;
        let cpus = |host| {
            let part = part_shaped_like(&Topology::from_synthetic(host).unwrap(), haswell);
            part.map(|part| (part.domains().len(), part.cpus().len()))
        };
        assert_eq!(cpus("pack:4 node:1 core:24 pu:2"), Some((2, 56)));
        assert_eq!(cpus("pack:1 node:1 core:64 pu:2"), None);
        assert_eq!(cpus("pack:2 node:1 core:32 pu:1"), None);
        assert_eq!(cpus("pack:4 node:1 core:12 pu:2"), None);
    }
}
