//! A thread that stops while it holds a slot. Its key's `Ord` stops it, by waiting for the test.

use std::cell::Cell;
use std::cmp::Ordering;
use std::ops::Range;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::Duration;

use numaq::{Handle, MultiQueue, Preset, Summarize, TryPopError};

thread_local! {
    /// This thread's next comparison or clone reports on the first channel, and waits for the second.
    static TRAP: Cell<Option<(Sender<()>, Receiver<()>)>> = const { Cell::new(None) };
}

fn spring_trap() {
    if let Some((stopped, resume)) = TRAP.take() {
        stopped.send(()).unwrap();
        assert!(resume.recv().is_err());
    }
}

#[derive(Debug, PartialEq, Eq)]
struct Key(u32);

impl Clone for Key {
    fn clone(&self) -> Self {
        spring_trap();
        Self(self.0)
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        spring_trap();
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Summarize for Key {
    fn summary(&self) -> u64 {
        self.0.into()
    }
}

/// Runs `test` while another thread is stopped in the slot with the key 1, first in the handle's domain
/// and then in another. The handle's own slot has the keys of `worse`. The thread resumes when the
/// sender is dropped.
fn while_stopped(
    preset: Preset,
    patience: Duration,
    worse: Range<u32>,
    test: impl Fn(&mut Handle<'_, Key, ()>, Sender<()>),
) {
    let builder = || MultiQueue::builder().preset(preset).threads(2).patience(patience);
    while_stopped_in(&builder().build().unwrap(), 0, worse.clone(), &test);
    #[cfg(feature = "hwloc")]
    while_stopped_in(&builder().topology(crate::machine(2, 1)).build().unwrap(), 1, worse, &test);
}

fn while_stopped_in(
    queue: &MultiQueue<Key, ()>,
    domain: usize,
    worse: Range<u32>,
    test: impl FnOnce(&mut Handle<'_, Key, ()>, Sender<()>),
) {
    let [mut holder, mut other] = [domain, 0].map(|domain| queue.handle_in(domain).unwrap());
    worse.for_each(|key| other.push(Key(key), ()).unwrap());
    holder.push(Key(1), ()).unwrap();
    let ((stopped_tx, stopped_rx), (resume_tx, resume_rx)) = (channel(), channel());
    thread::scope(|scope| {
        scope.spawn(move || {
            TRAP.set(Some((stopped_tx, resume_rx)));
            holder.push(Key(1), ()).unwrap();
        });
        stopped_rx.recv().unwrap();
        test(&mut other, resume_tx);
    });
}

#[test]
fn a_pop_passes_a_stopped_thread_by_once_its_patience_is_over() {
    for patience in [Duration::ZERO, Duration::from_millis(5)] {
        while_stopped(Preset::Balanced, patience, 100..1000, |handle, _resume| {
            assert!((100..1000).all(|key| handle.pop() == Some((Key(key), ()))));
            assert_eq!(handle.try_pop(), Err(TryPopError::Contended));
        });
    }
}

#[test]
fn try_pop_never_waits() {
    while_stopped(Preset::Balanced, Duration::MAX, 100..1000, |handle, _resume| {
        assert!((100..1000).all(|key| handle.try_pop() == Ok((Key(key), ()))));
    });
    while_stopped(Preset::Exact, Duration::MAX, 100..1000, |handle, _resume| {
        assert_eq!(handle.try_pop(), Err(TryPopError::Contended));
    });
}

/// A thread that only spun or yielded would lock out a holder of lower real-time priority.
#[test]
#[cfg(target_os = "linux")]
fn a_pop_sleeps_until_the_holder_of_a_better_item_resumes() {
    use Preset::*;
    for (preset, worse) in [
        (Balanced, 100..1000),
        (Throughput, 100..1000),
        (Balanced, 0..0),
        (Exact, 100..1000),
        (Adaptive, 0..0),
    ] {
        while_stopped(preset, Duration::MAX, worse, |handle, resume| {
            let stat = std::fs::canonicalize("/proc/thread-self").unwrap().join("stat");
            let watcher = thread::spawn(move || {
                let is_asleep = || std::fs::read_to_string(&stat).unwrap().contains(") S ");
                let found =
                    (0..30_000).any(|_| (thread::sleep(Duration::from_millis(1)), is_asleep()).1);
                drop(resume);
                found
            });
            assert_eq!(handle.pop(), Some((Key(1), ())), "{preset:?}");
            assert!(watcher.join().unwrap(), "{preset:?} never slept");
        });
    }
}

#[test]
fn a_pop_waits_for_a_stopped_search_too() {
    type Queue = MultiQueue<Key, ()>;
    let searches: [fn(&Queue); 2] =
        [|queue| _ = queue.remove(&Key(1)), |queue| _ = queue.peek_key()];
    for search in searches {
        let builder = Queue::builder().preset(Preset::Balanced).threads(2).patience(Duration::MAX);
        let queue = &builder.build().unwrap();
        let [mut searched, mut own] = [(); 2].map(|()| queue.handle_in(0).unwrap());
        [1, 1].into_iter().for_each(|key| searched.push(Key(key), ()).unwrap());
        (100..1000).for_each(|key| own.push(Key(key), ()).unwrap());
        let ((stopped, has_stopped), (resume, resumes)) = (channel(), channel());
        thread::scope(|scope| {
            scope.spawn(move || (TRAP.set(Some((stopped, resumes))), search(queue)));
            has_stopped.recv().unwrap();
            scope.spawn(move || (thread::sleep(Duration::from_millis(50)), drop(resume)));
            assert_eq!(own.pop(), Some((Key(1), ())));
        });
    }
}

#[test]
fn a_search_that_waits_behind_retain_holds_up_no_pop() {
    let builder = MultiQueue::builder().preset(Preset::Balanced).threads(3).patience(Duration::MAX);
    let queue = &builder.build().unwrap();
    let [mut first, mut retained, mut own] = [(); 3].map(|()| queue.handle_in(0).unwrap());
    first.push(1, ()).and(retained.push(5000, ())).unwrap();
    (100..1000).for_each(|key| own.push(key, ()).unwrap());
    let ((stopped, has_stopped), (resume, resumes)) = (channel(), channel::<()>());
    let keep = move |&key: &u32, _: &()| {
        key != 5000 || stopped.send(()).is_ok() && resumes.recv().is_err()
    };
    thread::scope(|scope| {
        scope.spawn(|| queue.retain(keep));
        has_stopped.recv().unwrap();
        // It holds the first slot while it waits.
        scope.spawn(|| queue.peek_worst_key());
        thread::sleep(Duration::from_millis(50));
        let (popped, has_popped) = channel();
        scope.spawn(move || popped.send(own.pop()));
        let item = has_popped.recv_timeout(Duration::from_secs(20));
        drop(resume);
        assert!(matches!(item, Ok(Some(_))), "{item:?}");
    });
}
