//! Which points the paper's figures need.

use std::collections::BTreeMap;

use numaq::{CpuId, Topology};
use numaq_platform::machines::{Profile, Shape};

use super::terms::{AMD, HASWELL, INTEL, SIZE, WORK_NS};
use crate::case::Case;
use crate::rivals::QueueName;
use crate::scenario::Scenario;
use crate::sweep::{Contender, Pin, Setting};
use crate::workload::Workload::{self, Hold, Monotonic, Uniform};

/// The default preset and the MultiQueue, then its closest rivals, then the rest.
pub const CONTENDERS: [Contender; 6] = [
    Contender::usual(QueueName::Balanced),
    Contender::paper(2.0),
    Contender::usual(QueueName::Spraylist2014),
    Contender::paper(4.0),
    Contender::usual(QueueName::Linden),
    Contender::usual(QueueName::Lotan),
];

/// The first `contenders` of [`CONTENDERS`] at each of `threads`.
fn curve(workload: Workload, pin: Pin, threads: &[usize], contenders: usize) -> Vec<Setting> {
    let (case, contenders) = (Case::Plain(workload), &CONTENDERS[..contenders]);
    threads.iter().map(|&threads| Setting::plain(case, SIZE, pin, threads, contenders)).collect()
}

/// Those on which the model is checked against this machine.
pub fn host_settings(host: &Topology) -> Vec<Setting> {
    curve(Hold, Pin::Compact, &[1, 2][..host.cpus().len().min(2)], 3)
}

/// Scenarios other than the even ones, with every CPU in use.
fn shapes(threads: usize) -> Vec<Setting> {
    use Scenario::{HalfProducers, OneConsumer, OneProducer, Shallow};
    let contenders = [CONTENDERS[0], Contender::usual(QueueName::Adaptive), CONTENDERS[1]];
    let setting = |scenario: Scenario| {
        let shape = scenario.shape(threads);
        let case = Case::Named(scenario, shape.workload);
        Setting::plain(case, shape.prefill, Pin::SmtFirst, threads, &contenders)
    };
    [Scenario::Hold, Shallow, OneProducer, HalfProducers, OneConsumer].map(setting).into()
}

/// The points for a machine. A quick run has all those that a claim looks at, and those of
/// the paper's Figure 1.
pub fn settings(profile: &Profile, quick: bool) -> Vec<Setting> {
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
pub fn part_shaped_like(host: &Topology, shape: Shape) -> Option<Topology> {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::Spread;
    use crate::paper::{Study, checks, claims, figure_1};
    use crate::sweep::results::Run;
    use crate::sweep::{Point, Simulation};

    #[test]
    fn a_quick_run_has_the_points_of_every_claim() {
        let run = |profile: Profile| {
            let (profile, topology) = (&profile, &profile.topology());
            let mut run = Run::modelled(profile, topology);
            for setting in settings(profile, true) {
                setting.check_for(Simulation::new(profile, topology, 0)).unwrap();
                assert!(!run.points.iter().any(|point| setting.has(point)), "twice: {setting}");
                let point = |&one| Point { mops: Spread::of([1.0]), ..setting.point(one) };
                run.points.extend(setting.contenders.iter().map(point));
            }
            run
        };
        let runs = Profile::built_in().map(run).collect();
        let study = Study { runs, ..Study::default() };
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
