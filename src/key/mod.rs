//! What can be a key, and how each key is summarised in 64 bits.

mod compound;
mod digest;
mod number;
#[cfg(test)]
mod tests;
mod text;
mod time;

use std::cmp::Ordering;

pub use self::digest::{Digest, Keys};
use crate::sync::shield::{self, shield};

/// A priority. Smaller keys are popped first, and every value is legal.
///
/// | Kind | Keys |
/// | --- | --- |
/// | Numbers | Integers, [`NonZero`](std::num::NonZero) integers, floats, `bool`, `char` |
/// | Times | [`Duration`](std::time::Duration), [`Instant`](std::time::Instant), [`SystemTime`](std::time::SystemTime) |
/// | Text and bytes | `String` and `Vec<u8>`, and `str` and `[u8]` behind `&`, `Box`, `Arc` or `Cow` |
/// | Made of keys | [`Reverse`](std::cmp::Reverse), `Option` (`None` is first), arrays, tuples of two to four |
/// | Any other `Ord` type | Wrap it in [`ByOrd`], or implement [`Summarize`], which is faster |
///
/// Floats are in the order of [`f64::total_cmp`], where a NaN is first or last by its sign bit.
/// **A computed NaN may sort first**: on x86-64, `0.0 / 0.0` has that bit set. Check a computed
/// priority before you use it.
///
/// Keys that fit in 64 bits are the fastest. Of a wider key, such as `(u64, u64)`, threads see only
/// the leading 64 bits without a lock, and lock slots to compare the rest.
/// [`Preset::Paper`](crate::Preset::Paper) chooses between slots by those bits alone.
pub trait Key: Send + Sealed {}

impl<K: Send + Sealed> Key for K {}

/// Makes an `Ord` type a [`Key`].
///
/// Slots advertise their best key as a 64-bit summary, so threads can compare slots without locking
/// them. Keys with equal summaries are ordered by `Ord`, which takes the slots' locks and is
/// slower, so put the bits that matter most into the summary.
///
/// `summary` and `cmp` run while a slot is locked: keep them short, and do not use the queue from
/// them. If one panics, the operation still finishes and no item is lost. A push then passes the
/// panic on; a pop returns its item, and the panic goes no further than the panic hook. A summary
/// or an order that breaks its contract gives a wrong order and nothing worse.
///
/// ```
/// use numaq::{MultiQueue, Preset, Summarize};
///
/// #[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
/// struct Ticket {
///     class: u8,
///     customer: String,
/// }
///
/// impl Summarize for Ticket {
///     fn summary(&self) -> u64 {
///         u64::from(self.class) << 56 | self.customer.summary() >> 8
///     }
/// }
///
/// let queue = MultiQueue::builder().preset(Preset::Exact).build()?;
/// queue.push(Ticket { class: 2, customer: "a".into() }, ())?;
/// queue.push(Ticket { class: 1, customer: "b".into() }, ())?;
/// assert_eq!(queue.pop().unwrap().0.class, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Summarize: Ord {
    /// A number that keeps the order: `a <= b` must imply `a.summary() <= b.summary()`.
    fn summary(&self) -> u64;
}

/// Makes a [`Key`] of any `Ord` type, with no code to write.
///
/// All such keys have the same summary, so every comparison calls `Ord`, and threads must lock
/// slots to compare them. Where speed matters, put a number in front, as in `(u8, ByOrd<T>)`, or
/// implement [`Summarize`]. What that trait says of `cmp` holds here too.
///
/// ```
/// use std::net::Ipv4Addr;
///
/// use numaq::ByOrd;
///
/// let (tx, rx) = numaq::channel::unbounded();
/// tx.send(ByOrd(Ipv4Addr::BROADCAST), "last")?;
/// tx.send(ByOrd(Ipv4Addr::LOCALHOST), "first")?;
/// assert_eq!(rx.recv()?, (ByOrd(Ipv4Addr::LOCALHOST), "first"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ByOrd<T>(pub T);

impl<T: Ord> Summarize for ByOrd<T> {
    #[inline]
    fn summary(&self) -> u64 {
        0
    }
}

/// The summary that the queue gives `key`, for use in your own [`Summarize::summary`]. A key of
/// fewer than 64 bits has it in the low bits.
///
/// ```
/// assert!(numaq::summary_of(&-1.5f64) < numaq::summary_of(&0.25f64));
/// ```
#[inline]
pub fn summary_of<K: Key>(key: &K) -> u64 {
    if K::FOREIGN { shield::on_its_own(|| key.summarized()) } else { key.summarized() }
}

/// The working part of [`Key`]. It cannot be implemented outside the crate, so it is trusted.
/// Its items are not part of the stable API.
pub trait Sealed: Sized {
    /// The summary fits in this many low bits, from 1 to 64.
    const SUMMARY_BITS: u32;
    /// Equal summaries mean equal keys.
    const EXACT_SUMMARY: bool;
    /// The same, but for the summaries 0 and `u64::MAX`, at which it may saturate.
    const EXACT_INSIDE: bool = Self::EXACT_SUMMARY;
    /// Summarising or comparing runs the user's code, which may panic.
    const FOREIGN: bool = false;
    /// The key is nothing but its own bytes, so a copy of them compares as it does, for ever.
    const PLAIN: bool = Self::EXACT_SUMMARY;

    /// An order-preserving summary. Never unwinds.
    fn summarized(&self) -> u64;

    /// The full order. Never unwinds.
    #[inline]
    fn full_order(&self, other: &Self) -> Ordering {
        self.summarized().cmp(&other.summarized())
    }

    /// Whether `self` comes strictly before `other`.
    #[inline]
    fn sorts_before(&self, other: &Self) -> bool {
        if Self::EXACT_SUMMARY {
            self.summarized() < other.summarized()
        } else {
            self.full_order(other).is_lt()
        }
    }

    /// Appends the `keys` to a `digest` that wants more. It says `true` only if that still does, and
    /// keys with equal words are equal.
    #[inline]
    fn tell_apart<'a>(keys: impl Keys<'a, Self>, digest: &mut Digest) -> bool
    where
        Self: 'a,
    {
        if Self::EXACT_SUMMARY {
            return digest.append_exact(keys.map(Self::summarized));
        }
        digest.append(keys.clone().map(Self::summarized))
            && !Self::FOREIGN
            && keys.clone().zip(keys.skip(1)).all(|(a, b)| a.full_order(b).is_eq())
    }
}

impl<K: Summarize> Sealed for K {
    const SUMMARY_BITS: u32 = 64;
    const EXACT_SUMMARY: bool = false;
    const FOREIGN: bool = true;

    #[inline]
    fn summarized(&self) -> u64 {
        shield(|| self.summary()).unwrap_or(0)
    }

    #[inline]
    fn full_order(&self, other: &Self) -> Ordering {
        shield(|| self.cmp(other)).unwrap_or(Ordering::Equal)
    }
}

/// Makes keys of standard types whose summary can be the same for different values. A type may have
/// its own way to [`Sealed::tell_apart`].
macro_rules! wide_keys {
    (plain: $plain:literal, exact_inside: $inside:literal;
     $($type:ty: |$key:ident| $summary:expr $(, |$keys:ident, $digest:ident| $apart:expr)?;)*) => {$(
        impl $crate::key::Sealed for $type {
            const SUMMARY_BITS: u32 = 64;
            const EXACT_SUMMARY: bool = false;
            const EXACT_INSIDE: bool = $inside;
            const PLAIN: bool = $plain;

            #[inline]
            fn summarized(&self) -> u64 {
                let $key = self;
                $summary
            }

            #[inline]
            fn full_order(&self, other: &Self) -> std::cmp::Ordering {
                self.cmp(other)
            }

            #[inline]
            fn sorts_before(&self, other: &Self) -> bool {
                self < other
            }

            $(#[inline]
            fn tell_apart<'a>($keys: impl $crate::key::Keys<'a, Self>, $digest: &mut $crate::key::Digest) -> bool
            where
                Self: 'a,
            {
                $apart
            })?
        }
    )*};
}
use wide_keys;
