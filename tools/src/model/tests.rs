use numaq::{Placement, Topology};
use numaq_platform::machines::Profile;

use super::calibrate::Layout;
use super::coherence::{Intent, Memory, Reach};
use super::fabric::{Fabric, Message};
use super::*;
use crate::sweep::Pin;

const SECOND: Time = 1_000_000_000_000;

fn machine(name: &str) -> Profile {
    Profile::named(name).unwrap()
}

/// Makes accesses to one line, far apart in time, and gives each one's reach and nanoseconds.
fn trace(name: &str, home: usize, accesses: &[(usize, Intent)]) -> Vec<(Reach, Time)> {
    let mut memory = Memory::new(&machine(name));
    let line = memory.find(1, || home);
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
    let line = memory.find(1, || 0);
    let ready = [0, 1, 2].map(|core| memory.access(core, line, Intent::Own, 0).1 / 1000);
    assert_eq!(ready, [98, 98 + 47, 98 + 2 * 47]);
}

#[test]
fn a_line_moves_outwards_as_others_come_in() {
    let reach_after = |others: usize| {
        let mut memory = Memory::new(&machine("haswell"));
        let mut load = |line| {
            let line = memory.find(line, || 0);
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

fn run(queue: QueueName, pin: Pin, threads: usize, placement: Placement) -> Prediction {
    let profile = &machine("haswell");
    let cpus = &pin.assign(&profile.topology(), threads);
    let (factor, workload, size, accesses) = (None, Workload::Uniform, 5000, 200_000);
    predict(Scenario { profile, queue, factor, workload, size, cpus, placement, accesses }).unwrap()
}

fn counter(prediction: &Prediction, name: &str) -> f64 {
    prediction.counters.iter().find(|counter| counter.0 == name).unwrap().1
}

#[test]
fn a_run_repeats_exactly_wherever_its_memory_is() {
    use QueueName::*;
    for queue in [Balanced, Paper, Spraylist, Linden, Lotan] {
        let once = || run(queue, Pin::Scatter, 6, Placement::Interleaved);
        let (first, second) = (once(), std::thread::scope(|s| s.spawn(once).join().unwrap()));
        assert_eq!((first.mops, first.counters), (second.mops, second.counters), "{queue:?}");
    }
}

#[test]
fn locks_collide_and_lines_cross_sockets_only_when_they_can() {
    let paper = |pin, threads| run(QueueName::Paper, pin, threads, Placement::Local);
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
        let mut keys = Keys::new(workload, 1, 0);
        port.fill(&mut keys, size).unwrap();
        port.alternate(&mut keys, pairs).unwrap();
        let real = quartiles(std::iter::from_fn(|| port.pop()).map(|item| item.0).collect());
        let aged =
            quartiles((0..size).map(|item| aged_key(workload, size, item, &mut keys)).collect());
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
