//! Where the jobs of a channel and of an executor run.

use futures_lite::future::{block_on, poll_once};
use numaq::channel::{self, Sender};

use super::*;

/// Jobs in each trial.
const JOBS: usize = 30;

/// A worker answers with the CPU that it runs on.
type Reply = std::sync::mpsc::Sender<u32>;

/// Waits until all other threads sleep. A worker that is still awake may take any domain's job.
fn settle() {
    let is_running = |task: &std::fs::DirEntry| {
        std::fs::read_to_string(task.path().join("stat")).is_ok_and(|stat| stat.contains(") R "))
    };
    let running =
        || std::fs::read_dir("/proc/self/task").unwrap().flatten().filter(is_running).count();
    while (std::thread::sleep(std::time::Duration::from_millis(5)), running()).1 > 1 {}
}

/// Has a plain receiver on every CPU. From each domain it sends jobs, one at a time, through the sender
/// that `choose` gives. Nearly all must run in the domain beside that.
fn jobs_run_where(choose: impl Fn(&Sender<u8, Reply>, usize) -> (Sender<u8, Reply>, usize) + Sync) {
    let (topology, (tx, rx)) = (Topology::discover().unwrap(), channel::unbounded::<u8, Reply>());
    assert!(topology.domains().len() > 1, "this needs several nodes; run `make guest-test`");
    let (rx, cpus) = (&rx, topology.cpus());
    let trial = |domain: usize| {
        pin_current_thread(topology.domains()[domain].cpus()[0]).unwrap();
        let (tx, expected) = choose(&tx, domain);
        let run = |_: &usize| {
            let (reply, answer) = std::sync::mpsc::channel();
            tx.send(0, reply).unwrap();
            let cpu = numaq::CpuId(answer.recv().unwrap());
            settle();
            topology.domain_of(cpu) == Some(expected)
        };
        (0..JOBS).filter(run).count()
    };
    let at_home = std::thread::scope(|scope| {
        for cpu in cpus {
            scope.spawn(move || {
                pin_current_thread(cpu.id).unwrap();
                rx.iter().for_each(|(_, reply)| reply.send(kernel::running_on()).unwrap());
            });
        }
        while rx.stats().receiver_sleeps < cpus.len() as u64 {
            std::thread::yield_now();
        }
        // An emulated wake-up can take so long that a worker which finds nothing counts as starving. At
        // the start that can befall them all, and each then takes one job of any domain.
        let trials = scope.spawn(|| {
            trial(0);
            Vec::from_iter((0..topology.domains().len()).map(trial))
        });
        let trials = trials.join();
        tx.close();
        trials.unwrap()
    });
    assert!(at_home.iter().all(|&jobs| 10 * jobs >= 9 * JOBS), "{at_home:?} of {JOBS}");
}

#[test]
#[ignore = "needs several NUMA nodes"]
fn a_job_runs_on_its_senders_node() {
    jobs_run_where(|tx, own| (tx.clone(), own));
}

#[test]
#[ignore = "needs several NUMA nodes"]
fn a_job_runs_on_the_node_that_its_sender_names() {
    let domains = Topology::discover().unwrap().domains().len();
    jobs_run_where(|tx, own| (tx.in_domain((own + 1) % domains).unwrap(), (own + 1) % domains));
}

#[test]
#[ignore = "needs several NUMA nodes"]
fn tasks_that_one_thread_has_left_waiting_on_each_node_get_the_exact_order() {
    let (topology, (tx, rx)) = (Topology::discover().unwrap(), channel::unbounded::<u8, ()>());
    let move_to = |turn: usize| {
        let domains = topology.domains();
        pin_current_thread(domains[turn % domains.len()].cpus()[0]).unwrap();
    };
    on_another_thread(|| {
        let mut tasks = [(); 4].map(|()| rx.recv_async());
        for (turn, task) in tasks.iter_mut().enumerate() {
            move_to(turn);
            assert!(block_on(poll_once(task)).is_none());
        }
        for key in 0..100 {
            move_to(usize::from(key) / 10);
            tx.send(99 - key, ()).unwrap();
        }
        drop(tasks);
        assert_eq!(rx.stats().active_slots, 1);
        assert!(rx.try_iter().map(|(key, ())| key).eq(0..100));
    });
}

#[test]
#[ignore = "needs several NUMA nodes"]
fn an_executor_runs_a_placed_job_and_its_child_on_that_nodes_cpus() {
    let executor = numaq::Executor::<u8>::builder().build().unwrap();
    let topology = executor.topology();
    assert!(topology.domains().len() > 1, "this needs several nodes; run `make guest-test`");
    let whereabouts = || (numaq::CpuId(kernel::running_on()), numaq::executor::current_domain());
    for (index, domain) in topology.domains().iter().enumerate() {
        let run = |_: &usize| {
            settle();
            let plain = executor.clone();
            // The parent waits. If its worker raced for the child, the other would keep losing, and a
            // worker that starves is given the next job of any domain.
            let job = move || {
                let (answer, child) = std::sync::mpsc::channel();
                plain.spawn(0, move || answer.send(whereabouts())).unwrap();
                [whereabouts(), child.recv().unwrap()]
            };
            let near = executor.in_domain(index).unwrap();
            let places = near.spawn(0, job).unwrap().join().unwrap();
            // A child does not wait for its parent's worker, if that is the domain's only one.
            let mut places = places.into_iter().take(domain.cpus().len());
            places.all(|(cpu, named)| domain.cpus().contains(&cpu) && named == Some(index))
        };
        let at_home = (0..JOBS).filter(run).count();
        assert!(10 * at_home >= 9 * JOBS, "{at_home} of {JOBS} in domain {index}");
    }
}
