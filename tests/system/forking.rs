//! A forked child that makes queues of its own, while its parent's threads are doing so too.
#![allow(unsafe_code)]

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use numaq::{MultiQueue, Preset};

use crate::child::alone;

/// Takes the static locks: those of discovery, of the quota, of hwloc, and of the cursors' names.
fn use_statics(round: usize) {
    #[cfg(feature = "hwloc")]
    if round.is_multiple_of(20) {
        numaq::Topology::from_synthetic("pack:2 pu:2").unwrap();
    }
    let queue = MultiQueue::builder().preset(Preset::Balanced).threads(2).build().unwrap();
    queue.push(round, ()).unwrap();
    assert_eq!(queue.pop(), Some((round, ())));
}

fn child_ends_well(round: usize) -> bool {
    let mut status = -1;
    // SAFETY: glibc's allocator survives a fork, and the child ends without returning. An alarm ends
    // it if it hangs.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(20);
            libc::_exit(std::panic::catch_unwind(|| use_statics(round)).is_err().into());
        }
        libc::waitpid(child, &mut status, 0);
    }
    status == 0
}

#[test]
fn a_child_waits_for_no_lock_of_its_parent() {
    alone(|| {
        let is_over = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| (0..).take_while(|_| !is_over.load(Relaxed)).for_each(use_statics));
            let failure = (0..300).find(|&round| !child_ends_well(round));
            is_over.store(true, Relaxed);
            assert_eq!(failure, None);
        });
    });
}
