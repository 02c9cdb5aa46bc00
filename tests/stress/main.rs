//! Threads that use every operation at random. `NUMAQ_SEEDS=from..to` runs other seeds than the usual ones.
#![cfg(not(loom))]

mod channel;
mod executor;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use numaq::Topology;
use numaq_platform::machines::Profile;
use rand::RngExt;
use rand::rngs::SmallRng;

/// Nothing takes this long unless a wake-up is lost.
const HANG: Duration = Duration::from_secs(60);

/// Counts its own drops. It is on the heap, for a sanitizer to watch.
struct Token(Arc<AtomicUsize>);

impl Drop for Token {
    fn drop(&mut self) {
        self.0.fetch_add(1, SeqCst);
    }
}

fn roll(dice: &mut SmallRng, sides: u64) -> u64 {
    dice.random_range(0..sides)
}

/// Four CPUs in one, two or four domains. One domain is this machine.
fn machine(dice: &mut SmallRng) -> Topology {
    let domains = [1, 1, 2, 4][roll(dice, 4) as usize];
    if domains == 1 {
        return Topology::discover().unwrap();
    }
    let whole = Profile::named("intel-4s").unwrap().topology();
    let cpus = (0..4).map(|cpu| whole.domains()[cpu % domains].cpus()[cpu]);
    whole.restrict_to_cpus(&Vec::from_iter(cpus)).unwrap()
}

/// Each `run` must end, and not panic.
fn for_each_seed(run: fn(u64)) {
    let seeds = std::env::var("NUMAQ_SEEDS").unwrap_or_else(|_| "0..64".into());
    let (from, to) = seeds.split_once("..").expect("NUMAQ_SEEDS is from..to");
    for seed in from.parse().unwrap()..to.parse().unwrap() {
        let (done, ended) = std::sync::mpsc::channel();
        thread::spawn(move || {
            run(seed);
            done.send(())
        });
        assert_eq!(ended.recv_timeout(HANG), Ok(()), "seed {seed}");
    }
}
