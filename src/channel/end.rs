//! The methods and traits that [`Sender`] and [`Receiver`] have in common.

use std::fmt;
use std::future::poll_fn;
use std::ops::RangeBounds;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::shared::Shared;
use super::wait::{Kind, Request, TaskWait, cooperate};
use super::{Receiver, Sender};
use crate::seq::Wanted;
use crate::sync::Ordering::{AcqRel, Relaxed};
use crate::{DomainMemory, Key, MemoryError, Stats, Topology};

macro_rules! channel_end {
    ($end:ident, $count:ident) => {
        impl<K: Key, V: Send> $end<K, V> {
            /// Closes the channel for everybody, and says whether it was still open. Sends then
            /// fail, waiting ones too. Receivers get the remaining items first, and then an error.
            ///
            /// ```
            /// let (tx, rx) = numaq::channel::unbounded();
            /// tx.send(1, 'a').unwrap();
            /// assert!(rx.close() && tx.is_disconnected());
            /// assert_eq!(rx.iter().count(), 1);
            /// ```
            pub fn close(&self) -> bool {
                self.shared.close()
            }

            /// Whether the channel has been closed, or has lost all its senders or all its
            /// receivers.
            pub fn is_disconnected(&self) -> bool {
                self.shared.is_closing()
            }

            /// Sleeps until the channel is closed. It may still have items then.
            ///
            /// ```
            /// let (tx, rx) = numaq::channel::unbounded::<u32, ()>();
            /// std::thread::spawn(move || drop(rx));
            /// tx.wait_closed();
            /// assert!(tx.is_disconnected());
            /// ```
            pub fn wait_closed(&self) {
                let shared = &self.shared;
                shared
                    .close_supply()
                    .block(Request::in_domain(0), None, &mut |_| shared.is_closed());
            }

            /// [`wait_closed`](Self::wait_closed) for async code. It is safe to cancel.
            ///
            /// ```
            /// let (tx, rx) = numaq::channel::unbounded::<u32, ()>();
            /// drop(rx);
            /// futures_lite::future::block_on(tx.wait_closed_async());
            /// ```
            pub async fn wait_closed_async(&self) {
                let (shared, mut waiter) = (&self.shared, TaskWait::new(Shared::close_supply));
                poll_fn(|context| {
                    cooperate(context, Kind::Future, |caller| {
                        waiter.poll(shared, caller, &mut |_| shared.is_closed())
                    })
                })
                .await;
            }

            /// Takes out one item with an equal key, and frees its place in the bound. To promote an
            /// item, remove it and send it again. See [`MultiQueue::remove`](crate::MultiQueue::remove).
            ///
            /// ```
            /// let (tx, rx) = numaq::channel::bounded(1);
            /// tx.send(5, "job").unwrap();
            /// let (_, job) = tx.remove(&5).unwrap();
            /// tx.try_send(1, job).unwrap();
            /// assert_eq!(rx.recv(), Ok((1, "job")));
            /// ```
            pub fn remove(&self, key: &K) -> Option<(K, V)> {
                self.shared.take_out(&Wanted::Key(key))
            }

            /// Takes out one item whose key is in the `range`, and frees its place in the bound. See
            /// [`MultiQueue::remove_in`](crate::MultiQueue::remove_in).
            ///
            /// ```
            /// let (tx, _rx) = numaq::channel::unbounded();
            /// tx.send_batch(&mut vec![(10, "expired"), (90, "live")]).unwrap();
            /// let now = 20;
            /// let purged = Vec::from_iter(std::iter::from_fn(|| tx.remove_in(..now)));
            /// assert_eq!(purged, [(10, "expired")]);
            /// ```
            pub fn remove_in(&self, range: impl RangeBounds<K>) -> Option<(K, V)> {
                self.shared.take_out(&Wanted::Range(range.start_bound(), range.end_bound()))
            }

            /// The largest key seen, or `None` if the channel is empty. A sender to a full channel can
            /// tell by it whether a message is worth building. See
            /// [`MultiQueue::peek_worst_key`](crate::MultiQueue::peek_worst_key).
            ///
            /// ```
            /// let (tx, _rx) = numaq::channel::bounded(2);
            /// tx.send(2, 'b').and(tx.send(1, 'a')).unwrap();
            /// assert_eq!(tx.peek_worst_key(), Some(2));
            /// ```
            pub fn peek_worst_key(&self) -> Option<K>
            where
                K: Clone,
            {
                self.shared.queue().peek_worst_key()
            }

            /// Drops the items for which `keep` is false, and frees their places in the bound. It
            /// goes through every item, as [`MultiQueue::retain`](crate::MultiQueue::retain) does,
            /// and `keep` must not use the channel.
            ///
            /// # Errors
            /// If the little memory that carries refused items out of a lock is refused.
            ///
            /// # Panics
            /// If `keep` or a drop does. Every item that `keep` had not refused stays queued.
            ///
            /// ```
            /// let (tx, rx) = numaq::channel::bounded(1);
            /// tx.send(1, "cancelled").unwrap();
            /// rx.retain(|_, &job| job != "cancelled").unwrap();
            /// assert_eq!(tx.try_send(2, "wanted"), Ok(()));
            /// ```
            pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) -> Result<(), MemoryError> {
                self.shared.queue().retain_counting(keep, |count| self.shared.took(count))
            }

            /// The number of items. While other threads use the channel it is an estimate.
            pub fn len(&self) -> usize {
                self.shared.len()
            }

            /// `true` only if no item stayed in the channel for the whole call.
            pub fn is_empty(&self) -> bool {
                self.shared.queue().is_empty()
            }

            /// Whether the channel has as many items as its bound, so that even an urgent key would find no
            /// room. Like [`len`](Self::len), it is an estimate while other threads use the channel.
            ///
            /// ```
            /// let (tx, rx) = numaq::channel::bounded(1);
            /// assert!(!tx.is_full());
            /// tx.send(1, 'a').unwrap();
            /// assert!(rx.is_full());
            /// ```
            pub fn is_full(&self) -> bool {
                self.capacity().is_some_and(|bound| self.len() == bound)
            }

            /// Whether both are ends of one channel.
            ///
            /// ```
            /// let [(tx, _), (other, _)] = [(); 2].map(|()| numaq::channel::unbounded::<u32, ()>());
            /// assert!(tx.same_channel(&tx.clone()) && !tx.same_channel(&other));
            /// ```
            pub fn same_channel(&self, other: &Self) -> bool {
                std::ptr::eq(&*self.shared, &*other.shared)
            }

            /// The machine that the channel is laid out for. Its domains are those of `in_domain`.
            pub fn topology(&self) -> &Topology {
                self.shared.queue().topology()
            }

            /// Gives unused memory back now. See
            /// [`MultiQueue::shrink_to_fit`](crate::MultiQueue::shrink_to_fit).
            pub fn shrink_to_fit(&self) {
                self.shared.queue().shrink_to_fit();
            }

            /// See [`MultiQueue::memory_report`](crate::MultiQueue::memory_report).
            pub fn memory_report(&self) -> Vec<DomainMemory> {
                self.shared.queue().memory_report()
            }

            /// The bound, if there is one.
            pub fn capacity(&self) -> Option<usize> {
                self.shared.places.as_ref().map(|places| places.bound.get())
            }

            /// See [`MultiQueue::stats`](crate::MultiQueue::stats).
            pub fn stats(&self) -> Stats {
                Stats {
                    len: self.len(),
                    ..self.shared.with_own_counts(self.shared.queue().stats())
                }
            }

            /// See [`MultiQueue::domain_stats`](crate::MultiQueue::domain_stats). Sleeps and refusals count
            /// towards the first domain.
            ///
            /// ```
            /// let (tx, _rx) = numaq::channel::unbounded::<u32, ()>();
            /// assert_eq!(tx.domain_stats().len(), tx.topology().domains().len());
            /// ```
            pub fn domain_stats(&self) -> Vec<Stats> {
                let mut domains = self.shared.queue().domain_stats();
                domains[0] = self.shared.with_own_counts(domains[0]);
                domains
            }

            /// Publishes [`domain_stats`](Self::domain_stats), as
            /// [`MultiQueue::publish_metrics`](crate::MultiQueue::publish_metrics) does. It needs the feature
            /// `metrics`.
            ///
            /// ```
            /// let exporter = metrics_exporter_prometheus::PrometheusBuilder::new().install_recorder()?;
            /// let (tx, _rx) = numaq::channel::bounded(1);
            /// assert!(tx.try_send(1, ()).and(tx.try_send(2, ())).is_err());
            /// tx.publish_metrics("jobs");
            /// assert!(exporter.render().contains(r#"numaq_refused_total{queue="jobs",domain="0"} 1"#));
            /// # Ok::<(), Box<dyn std::error::Error>>(())
            /// ```
            #[cfg(feature = "metrics")]
            #[cfg_attr(docsrs, doc(cfg(feature = "metrics")))]
            pub fn publish_metrics(&self, name: &str) {
                self.shared.queue().ledger.publish_stats(name, &self.domain_stats());
            }

            /// Uncounts this end, and says whether it was the last of its kind.
            pub(super) fn leave(&self) -> bool {
                self.shared.$count.fetch_sub(1, AcqRel) == 1
            }
        }

        impl<K: Key, V: Send> Clone for $end<K, V> {
            fn clone(&self) -> Self {
                self.shared.$count.fetch_add(1, Relaxed);
                Self { shared: self.shared.clone() }
            }
        }

        impl<K: Key, V: Send> fmt::Debug for $end<K, V> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($end)).field("len", &self.len()).finish_non_exhaustive()
            }
        }

        // A panic leaves the channel consistent.
        impl<K: Key, V: Send> UnwindSafe for $end<K, V> {}
        impl<K: Key, V: Send> RefUnwindSafe for $end<K, V> {}
    };
}

channel_end!(Sender, senders);
channel_end!(Receiver, receivers);
