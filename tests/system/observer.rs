//! An observer's panic must not unwind through a move, whatever its payload does.

use std::os::unix::process::ExitStatusExt;
use std::panic::{catch_unwind, resume_unwind};

use numaq::MultiQueue;
use numaq::observe::{Event, Observed, Observer};

use crate::child::in_child;

struct Grenade;

impl Drop for Grenade {
    fn drop(&mut self) {
        resume_unwind(Box::new(()));
    }
}

impl Observer for Grenade {
    fn observe(event: Event) {
        if matches!(event, Event::Locked(_)) {
            resume_unwind(Box::new(Self));
        }
    }
}

#[test]
fn a_panicking_observer_aborts() {
    let output = in_child(&[], || {
        let queue = MultiQueue::new().unwrap();
        let _ = catch_unwind(|| queue.push(Observed::<u8, Grenade>::new(0), ()));
    });
    assert!(output.is_none_or(|output| output.status.signal() == Some(libc::SIGABRT)));
}
