//! Putting threads to sleep and waking them, on futexes.
//!
//! std's `park` needs the thread's `Thread`. That aborts if its memory is refused, panics in a C
//! thread's last destructors, and leaves a destructor behind that outlives an unloaded plug-in.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::time::Duration;

/// A thread may sleep on the word. The other bits count its wake-ups.
const ASLEEP: u32 = 1;

#[repr(align(64))]
struct Word(AtomicU32);

/// Threads take these in turn. They are never freed, so a thread may end while another wakes it. Two
/// that share one only wake each other in vain.
static WORDS: [Word; 1024] = [const { Word(AtomicU32::new(0)) }; 1024];
static TAKEN: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// This thread's word, and the wake-ups that it has seen there.
    static OWN: Cell<Option<(&'static AtomicU32, u32)>> = const { Cell::new(None) };
}

/// What wakes one thread.
pub struct Thread(&'static AtomicU32);

impl Thread {
    /// Ends the thread's present [`park`], or else its next.
    pub fn unpark(&self) {
        if self.0.fetch_add(2 * ASLEEP, Release) & ASLEEP != 0 {
            self.0.fetch_and(!ASLEEP, Relaxed);
            futex(self.0, libc::FUTEX_WAKE, i32::MAX as u32, None);
        }
    }
}

/// Takes note of the wake-ups so far.
fn catch_up(word: &'static AtomicU32) -> (&'static AtomicU32, u32) {
    let own = (word, word.load(Acquire) & !ASLEEP);
    OWN.set(Some(own));
    own
}

fn own() -> (&'static AtomicU32, u32) {
    OWN.get().unwrap_or_else(|| catch_up(&WORDS[TAKEN.fetch_add(1, Relaxed) % WORDS.len()].0))
}

/// The calling thread.
pub fn current() -> Thread {
    Thread(own().0)
}

/// Sleeps until it is unparked. It may return sooner.
pub fn park() {
    park_for(None);
}

/// The same, for at most this `time`.
pub fn park_timeout(time: Duration) {
    park_for(Some(time));
}

fn park_for(time: Option<Duration>) {
    let (word, seen) = own();
    let (Ok(found) | Err(found)) = word.compare_exchange(seen, seen | ASLEEP, Relaxed, Relaxed);
    if found & !ASLEEP == seen {
        futex(word, libc::FUTEX_WAIT, seen | ASLEEP, time);
    }
    catch_up(word);
}

/// Sleeps for this `time`, or until a signal. Unlike std's, it never acts on a `pthread_cancel`.
pub fn sleep(time: Duration) {
    futex(&AtomicU32::new(0), libc::FUTEX_WAIT, 0, Some(time));
}

/// Every caller looks again at what it waits for, so none needs the result.
fn futex(word: &AtomicU32, operation: i32, value: u32, time: Option<Duration>) {
    let time = time.map(|time| libc::timespec {
        tv_sec: time.as_secs().min(i32::MAX as u64) as _,
        tv_nsec: time.subsec_nanos() as _,
    });
    let (operation, time) = (operation | libc::FUTEX_PRIVATE_FLAG, time.as_ref());
    // SAFETY: the kernel only reads the word and the time, which outlive the call.
    unsafe {
        libc::syscall(
            libc::SYS_futex,
            word,
            operation,
            value,
            time.map_or(ptr::null(), ptr::from_ref),
        )
    };
}

#[cfg(test)]
mod tests {
    use std::sync::OnceLock;
    use std::time::Instant;

    use super::*;

    /// Far longer than any test should wait.
    const LONG: Duration = Duration::from_secs(60);

    #[test]
    fn a_wake_up_before_the_sleep_is_kept_for_one_sleep() {
        let (start, short) = (Instant::now(), Duration::from_millis(20));
        current().unpark();
        park_timeout(LONG);
        park_timeout(short);
        assert!((short..LONG).contains(&start.elapsed()));
    }

    #[test]
    fn no_wake_up_is_lost_even_if_threads_share_a_word() {
        static SHARED: AtomicU32 = AtomicU32::new(0);
        for is_shared in [false, true] {
            let (start, turn, threads) =
                (Instant::now(), AtomicU32::new(0), [const { OnceLock::new() }; 3]);
            let play = |index: usize| {
                if is_shared {
                    catch_up(&SHARED);
                }
                threads[index].get_or_init(current);
                for own in (index as u32..3000).step_by(3) {
                    while turn.load(Acquire) != own {
                        park_timeout(LONG);
                        assert!(start.elapsed() < LONG);
                    }
                    turn.store(own + 1, Release);
                    threads[(index + 1) % 3].wait().unpark();
                }
            };
            std::thread::scope(|scope| {
                (0..3).for_each(|index| drop(scope.spawn(move || play(index))))
            });
        }
    }
}
