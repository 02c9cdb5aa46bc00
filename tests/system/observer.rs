//! An observer's panic must not unwind through a move, whatever its payload does.

use std::os::unix::process::ExitStatusExt;
use std::panic::{catch_unwind, resume_unwind};

use numaq::MultiQueue;
use numaq::observe::{Event, watch};

use crate::child::in_child;

struct Grenade;

impl Drop for Grenade {
    fn drop(&mut self) {
        resume_unwind(Box::new(()));
    }
}

#[test]
fn a_panicking_observer_aborts() {
    let output = in_child(&[], || {
        let queue = MultiQueue::new().unwrap();
        watch(|event| {
            if matches!(event, Event::Locked(_)) {
                resume_unwind(Box::new(Grenade));
            }
        });
        let _ = catch_unwind(|| queue.push(0u64, 0u64));
    });
    assert!(output.is_none_or(|output| output.status.signal() == Some(libc::SIGABRT)));
}
