use std::time::Duration;

use numaq::{Placement, Topology};
use numaq_platform::machines::Profile;

use super::calibrate::Layout;
use super::coherence::{Intent, Memory, Reach};
use super::fabric::{Fabric, Message};
use super::time::{Time, time_of};
use super::*;
use crate::rivals::{Access, Seat};
use crate::sweep::Pin;
use crate::workload::{Keys, Workload};

const SECOND: Time = 1_000_000_000_000;
const MIXES: [Mix; 3] = [Mix::Alternate, Mix::Roles { producers: 2 }, Mix::CoinFlip];

fn machine(name: &str) -> Profile {
    Profile::named(name).unwrap()
}

/// Makes accesses to one line, far apart in time, and gives each one's reach and nanoseconds.
fn trace(name: &str, home: usize, accesses: &[(usize, Intent)]) -> Vec<(Reach, Time)> {
    let mut memory = Memory::new(&machine(name));
    let line = memory.find(1, || home..home + 1);
    let access = |(&(core, intent), turn): (_, Time)| {
        let (reach, ready) = memory.access(core, line, intent, turn * SECOND);
        (reach, (ready - turn * SECOND) / 1000)
    };
    accesses.iter().zip(1..).map(access).collect()
}

#[test]
fn a_line_costs_what_the_profile_says_for_its_state() {
    use {Intent::*, Reach::*};
    let steps = [
        ((0, Share), (Node, 98)),
        ((0, Own), (L1, 0)),
        ((1, Share), (Node, 47)),
        ((2, Share), (Node, 21)),
        ((0, Share), (L1, 0)),
        ((0, Own), (Node, 47)),
        ((14, Own), (Remote, 106)),
        ((15, Own), (Node, 47)),
        ((0, Share), (Remote, 106)),
        ((0, Own), (Remote, 106)),
    ];
    assert_eq!(trace("haswell", 0, &steps.map(|step| step.0)), steps.map(|step| step.1));
    assert_eq!(trace("haswell", 1, &[(0, Share)]), [(Remote, 136)]);
}

#[test]
fn an_opteron_asks_the_home_node_even_for_its_neighbours_line() {
    let handover = |home| trace("amd-4s", home, &[(0, Intent::Own), (1, Intent::Own)])[1];
    assert_eq!(handover(0), (Reach::Node, 62));
    assert_eq!(handover(2), (Reach::Remote, 62 + 137 - 75));
}

#[test]
fn owners_of_one_line_take_turns() {
    let mut memory = Memory::new(&machine("haswell"));
    let line = memory.find(1, || 0..1);
    let ready = [0, 1, 2].map(|core| memory.access(core, line, Intent::Own, 0).1 / 1000);
    assert_eq!(ready, [98, 98 + 47, 98 + 2 * 47]);
}

#[test]
fn a_line_moves_outwards_as_others_come_in() {
    let reach_after = |others: usize| {
        let mut memory = Memory::new(&machine("haswell"));
        let mut load = |line| {
            let line = memory.find(line, || 0..1);
            memory.access(0, line, Intent::Share, 0).0
        };
        (0..=others).for_each(|line| _ = load(line));
        load(0)
    };
    assert_eq!([511, 512, 4096].map(reach_after), [Reach::L1, Reach::L2, Reach::Node]);
}

#[test]
fn a_link_carries_its_rate_in_each_direction() {
    let mut fabric = Fabric::new(&machine("intel-4s"));
    let mut send = |from, to| {
        fabric.add(from, to, Message::Line);
        fabric.depart(0)
    };
    (0..1000).for_each(|_| _ = send(0, 2));
    assert_eq!([send(1, 2), send(2, 1)], [time_of(64_000.0 / 12.5), 0]);
}

/// Predicts a small run on `threads` of the machine, after `change` has had its say.
fn run_on(
    name: &str,
    (pin, threads): (Pin, usize),
    change: impl for<'a> FnOnce(Experiment<'a>) -> Experiment<'a>,
) -> Prediction {
    let profile = &machine(name);
    let topology = &profile.topology();
    let small = Experiment {
        profile,
        topology,
        queue: QueueName::Balanced,
        tuning: Tuning::default(),
        workload: Workload::Hold,
        mix: Mix::Alternate,
        work: Duration::ZERO,
        interrupts: false,
        size: 5000,
        cpus: &pin.assign(topology, threads),
        placement: Placement::Local,
        accesses: 200_000,
        pairs: None,
        seed: 1,
    };
    predict(change(small)).unwrap()
}

fn counter(prediction: &Prediction, name: &str) -> f64 {
    let total = prediction.totals().find(|counter| counter.0 == name).unwrap().1;
    total as f64 / prediction.tally(|_| true).operations as f64
}

#[test]
fn a_run_repeats_exactly_wherever_its_memory_is() {
    for (queue, mix) in queues::QUEUES.into_iter().zip(MIXES.into_iter().cycle()) {
        let once = || {
            let placement = Placement::Interleaved;
            let run = run_on("haswell", (Pin::Scatter, 6), |small| Experiment {
                queue,
                mix,
                placement,
                ..small
            });
            (run.mops, run.mean_rank_error, Vec::from_iter(run.totals()))
        };
        assert_eq!(once(), std::thread::scope(|s| s.spawn(once).join().unwrap()), "{queue:?}");
    }
}

#[test]
fn the_rank_error_is_that_of_the_run() {
    let error = |queue| {
        run_on("haswell", (Pin::Compact, 12), |small| Experiment { queue, ..small }).mean_rank_error
    };
    // The formula for 24 slots gives 19. Items that are on their way count too.
    assert!((15.0..30.0).contains(&error(QueueName::Paper)), "{}", error(QueueName::Paper));
    assert!(error(QueueName::Exact) < 12.0, "{}", error(QueueName::Exact));
}

#[test]
fn work_and_interrupts_take_their_time_and_only_interrupts_are_the_queues() {
    let run = |mix, threads, micros, interrupts| {
        let (work, queue) = (Duration::from_micros(micros), QueueName::Exact);
        let run = run_on("haswell", (Pin::Compact, threads), |small| Experiment {
            queue,
            mix,
            work,
            interrupts,
            accesses: 2_000_000,
            ..small
        });
        (2e3 / run.mops.median, run.queue_ns)
    };
    let is_near = |found: f64, wanted: f64| (found / wanted - 1.0).abs() < 0.04;
    let (pair, inside) = run(Mix::Alternate, 1, 0, false);
    assert!(is_near(inside, pair), "{inside} of {pair}");
    let (with_work, still_inside) = run(Mix::Alternate, 1, 2, false);
    assert!(is_near(with_work, pair + 2000.0) && is_near(still_inside, inside), "{with_work}");
    let lost = run(Mix::Alternate, 1, 2, true).0 / with_work - 1.0;
    assert!((0.01..0.03).contains(&lost), "{lost}");
    // A producer and a consumer work side by side.
    let (pair, inside) = run(Mix::Roles { producers: 1 }, 2, 20, false);
    assert!(is_near(pair, 20_000.0) && inside < 1000.0, "{inside} of {pair}");
}

#[test]
fn the_causes_of_misses_add_up() {
    for mix in MIXES {
        let run = run_on("intel-4s", (Pin::Scatter, 8), |small| Experiment { mix, ..small });
        let by_cause: u64 = run.counts.by_cause.values().map(|misses| misses.all).sum();
        assert!(by_cause > 0 && by_cause == run.tally(|_| true).misses.all);
    }
}

/// A run of `queue` on the whole Haswell.
fn full(queue: QueueName, change: impl for<'a> Fn(Experiment<'a>) -> Experiment<'a>) -> Prediction {
    run_on("haswell", (Pin::SmtFirst, 56), |small| {
        change(Experiment { queue, size: 200_000, accesses: QUICK / 2, ..small })
    })
}

/// The default preset's time in the queue and its rank error, as shares of the paper's.
fn shares_of_papers(micros: u64, interrupts: bool) -> (f64, f64) {
    let work = Duration::from_micros(micros);
    let [ours, paper] = [QueueName::Balanced, QueueName::Paper]
        .map(|queue| full(queue, |even| Experiment { work, interrupts, ..even }));
    (ours.queue_ns / paper.queue_ns, ours.mean_rank_error / paper.mean_rank_error)
}

#[test]
fn the_default_preset_keeps_its_lead_with_and_without_work() {
    for micros in [0, 1] {
        let (time, error) = shares_of_papers(micros, false);
        assert!(3.0 * time <= 1.0 && error <= 2.0, "{time}, {error} at {micros} µs");
    }
}

/// A known loss, which the manual states. One socket runs ahead while the other waits for a stopped thread.
#[test]
fn interrupts_leave_the_default_preset_its_lead_but_twice_the_papers_rank_error() {
    let (time, error) = shares_of_papers(0, true);
    assert!(2.0 * time <= 1.0 && (1.8..2.3).contains(&error), "{time}, {error}");
}

/// Visitors that queue for a busy slot leave their own to be queued for, until all threads wait.
#[test]
fn many_domains_form_no_convoy() {
    for interrupts in [false, true] {
        let (work, size, accesses) = (Duration::from_micros(1), 200_000, QUICK / 2);
        let [ours, paper] = [QueueName::Balanced, QueueName::Paper].map(|queue| {
            let large = run_on("epyc-milan-2s", (Pin::SmtFirst, 192), |small| Experiment {
                queue,
                work,
                interrupts,
                size,
                accesses,
                ..small
            });
            large.queue_ns
        });
        assert!(2.0 * ours <= paper, "{ours} ns beside {paper}, interrupts: {interrupts}");
    }
}

#[test]
fn no_relaxed_preset_has_a_cliff() {
    use QueueName::{Adaptive, Balanced, Paper, Throughput};
    for (producers, size, faster, slower) in
        [(0, 50_000, Throughput, Balanced), (55, 100_000, Adaptive, Paper)]
    {
        let mix = if producers == 0 { Mix::Alternate } else { Mix::Roles { producers } };
        let mops = |queue| full(queue, |even| Experiment { mix, size, ..even }).mops.median;
        let (high, low) = (mops(faster), mops(slower));
        assert!(high >= low, "{faster:?} {high}, {slower:?} {low}, {producers} producers");
    }
}

/// A known loss, which the manual states. Which of the two is ahead depends on the seed.
#[test]
fn balanced_is_only_level_with_the_paper_where_half_the_threads_produce() {
    let (mix, size) = (Mix::Roles { producers: 28 }, 50_000);
    let mops = |queue| full(queue, |even| Experiment { mix, size, ..even }).mops.median;
    let share = mops(QueueName::Balanced) / mops(QueueName::Paper);
    assert!((0.98..1.1).contains(&share), "it has {share} of the paper's throughput");
}

/// A known loss, which the manual states. With twice the items, `Adaptive` is ahead.
#[test]
fn adaptive_trails_the_paper_with_one_consumer_of_a_small_queue() {
    let (mix, size) = (Mix::Roles { producers: 55 }, 50_000);
    let mops = |queue| full(queue, |even| Experiment { mix, size, ..even }).mops.median;
    let share = mops(QueueName::Adaptive) / mops(QueueName::Paper);
    assert!((0.75..0.9).contains(&share), "it has {share} of the paper's throughput");
}

#[test]
fn locks_collide_and_lines_cross_sockets_only_when_they_can() {
    let paper = |pin, threads| {
        run_on("haswell", (pin, threads), |small| Experiment { queue: QueueName::Paper, ..small })
    };
    let (alone, near, far) =
        (paper(Pin::Compact, 1), paper(Pin::Compact, 8), paper(Pin::Scatter, 8));
    assert_eq!(counter(&alone, "failed_locks"), 0.0);
    assert!(counter(&near, "failed_locks") > 0.1);
    assert_eq!(counter(&near, "remote_accesses"), 0.0);
    let remote_share = counter(&far, "remote_accesses") / counter(&far, "cache_misses");
    assert!((0.4..0.7).contains(&remote_share), "{remote_share}");
    assert!(far.mops.max < near.mops.min);
}

/// The model starts from aged keys, so they must be where a real run's keys end up.
#[test]
fn aged_keys_are_those_of_a_long_run() {
    let quartiles = |mut keys: Vec<u32>| {
        keys.sort_unstable();
        [1, 2, 3].map(|quarter| f64::from(keys[quarter * keys.len() / 4] - keys[10]))
    };
    for (workload, size, pairs) in
        [(Workload::Uniform, 10_000, 10_000_000), (Workload::Hold, 10_000, 100_000)]
    {
        let queue =
            QueueName::LockedHeap.build(&Setup::new(1, Topology::discover().unwrap())).unwrap();
        let mut port = queue.port(Seat { thread: 0, access: Access::Handle });
        let mut keys = Keys::alone(workload, 1, 0);
        port.fill(&mut keys, size).unwrap();
        port.alternate(&mut keys, pairs).unwrap();
        let real = quartiles(std::iter::from_fn(|| port.pop()).map(|item| item.0).collect());
        let aged = quartiles((0..size).map(|item| keys.aged(size, item)).collect());
        let close = real.iter().zip(aged).all(|(real, aged)| (aged / real - 1.0).abs() < 0.1);
        assert!(close, "{workload:?}: {real:?} and {aged:?}");
    }
}

#[test]
fn calibration_finds_the_links_and_distances_of_a_ring() {
    let layout = Layout::of(&machine("intel-4s").topology());
    assert_eq!(layout.links, [[0, 1], [1, 2], [0, 3], [2, 3]]);
    assert_eq!(Vec::from_iter(layout.pairs), [("one_hop", [0, 1]), ("two_hops", [0, 2])]);
}
