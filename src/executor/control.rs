//! One job's link to its executor: queueing it, and taking it out again.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;

use async_task::{Runnable, ScheduleInfo};

use super::crew::Crew;
use super::error::SpawnError;
use super::item::{Job, Stamped};
use super::port::Port;
use super::quiet::{Quiet, quietly};
use crate::Key;
use crate::channel::SendError;

pub struct Control<K: Key> {
    pub port: Arc<Port<K>>,
    first_stamp: u64,
    /// The lock lets threads share a key that is not `Sync`, and has cancellations take turns.
    entry: Mutex<Queued<K>>,
    /// The job is to end at its next wait.
    is_cancelled: AtomicBool,
}

struct Queued<K> {
    /// The key under which the job was last queued.
    key: Quiet<Stamped<K>>,
    /// It was taken out before it started.
    is_withdrawn: bool,
    /// The cancellations that are waking the future now, and where the wake-up leaves it for them.
    cancellers: u32,
    woken: Option<Runnable>,
}

/// What a [`Task`](super::Task) needs of a [`Control`], whatever the key.
pub trait AnyControl: Send + Sync {
    fn crew(&self) -> &Crew;

    /// Cancels the job, and says whether it had not started. A future comes with its `waker`.
    fn cancel(&self, waker: Option<&Waker>) -> bool;
}

impl<K: Key + Clone> Control<K> {
    #[inline]
    pub fn new(port: &Arc<Port<K>>, key: K) -> Arc<Self> {
        let first_stamp = port.stamp();
        let key = Quiet::new((key, first_stamp));
        let entry = Mutex::new(Queued { key, is_withdrawn: false, cancellers: 0, woken: None });
        Arc::new(Self { port: port.clone(), first_stamp, entry, is_cancelled: false.into() })
    }

    /// Queues a job that has been admitted. If it is refused after all, its place is free again.
    #[inline]
    pub fn start(&self, key: K, runnable: Runnable) -> Result<(), SpawnError<Runnable>> {
        let Port { sender, crew, index, .. } = &*self.port;
        let (job, mut sent) = (Job { runnable, is_new: true }, Ok(()));
        // A send resumes a key's panic once the item is in, and the caller must then get its task.
        quietly(|| sent = sender.send((key, self.first_stamp), job));
        sent.map_err(|error| match error {
            SendError::Disconnected((_, job)) => SpawnError::ShutDown(crew.check_out(job, *index)),
            SendError::OutOfMemory((_, job)) => {
                SpawnError::OutOfMemory(crew.check_out(job, *index))
            }
        })
    }

    /// Queues a future that has been woken. Its [`LiveFuture`] has kept the channel open. If memory is
    /// refused, or the key's clone panics, the future is dropped, and that tells its task.
    pub fn resume(&self, runnable: Runnable, how: ScheduleInfo) {
        let mut runnable = Some(runnable);
        quietly(|| {
            let key = {
                let mut entry = self.entry();
                if entry.cancellers > 0 {
                    return entry.woken = runnable.take();
                } else if how.woken_while_running && self.is_cancelled.load(Acquire) {
                    // The caller is the worker that has just polled it, and holds none of its locks.
                    return;
                }
                entry.key.1 = self.port.stamp();
                (*entry.key).clone()
            };
            let job = runnable.take().map(|runnable| Job { runnable, is_new: false });
            let refused = job.and_then(|job| self.port.sender.send(key, job).err());
            runnable = refused.map(|error| error.into_inner().1.runnable);
        });
        if runnable.is_some() {
            self.port.crew.count_cancelled();
        }
    }

    /// Only a wake-up gets a waiting future out of its task.
    fn take_if_waiting(&self, waker: &Waker) -> Option<Runnable> {
        self.entry().cancellers += 1;
        waker.wake_by_ref();
        let mut entry = self.entry();
        entry.cancellers -= 1;
        entry.woken.take()
    }

    fn entry(&self) -> MutexGuard<'_, Queued<K>> {
        self.entry.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<K: Key + Clone> AnyControl for Control<K> {
    fn crew(&self) -> &Crew {
        &self.port.crew
    }

    fn cancel(&self, waker: Option<&Waker>) -> bool {
        self.is_cancelled.store(true, Release);
        if let Some(_future) = waker.and_then(|waker| self.take_if_waiting(waker)) {
            self.port.crew.count_cancelled();
            return false;
        }
        let mut entry = self.entry();
        let Some((_key, job)) = self.port.sender.remove(&entry.key) else {
            return entry.is_withdrawn;
        };
        let was_new = job.is_new;
        entry.is_withdrawn = was_new;
        drop(entry);
        self.port.crew.count_cancelled();
        drop(self.port.crew.check_out(job, self.port.index));
        was_new
    }
}

/// Keeps the channel open for as long as a future may be woken.
pub struct LiveFuture<K: Key>(Arc<Control<K>>);

impl<K: Key> LiveFuture<K> {
    pub fn new(control: &Arc<Control<K>>) -> Result<Self, SpawnError<()>> {
        control.port.hold().map(|()| Self(control.clone()))
    }

    /// Whether the future has been cancelled. If so, it is counted, and must end.
    pub fn must_end(&self) -> bool {
        let is_cancelled = self.0.is_cancelled.load(Acquire);
        if is_cancelled {
            self.0.port.crew.count_cancelled();
        }
        is_cancelled
    }
}

impl<K: Key> Drop for LiveFuture<K> {
    fn drop(&mut self) {
        self.0.port.release();
    }
}
