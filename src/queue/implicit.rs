//! The cursors of threads that use a queue without a handle.
//!
//! Nothing here aborts when memory is refused. The thread then goes without a cursor.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use numaq_platform::statics::StaticMutex;
use triomphe::Arc;

use crate::host::thread_local;
use crate::key::Sealed;
use crate::policy::{Cursor, Selector};

/// A cursor, and the generation of its queue.
type Entry = (u64, Arc<Cursor>);

thread_local! {
    /// This thread's cursors, by their queue's index. It has no destructor, since registering one
    /// takes memory; `CLEANER` empties it.
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro takes no `const`")]
    static CURSORS: ManuallyDrop<RefCell<Vec<Option<Entry>>>> = ManuallyDrop::default();
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro takes no `const`")]
    static CLEANER: Cleaner = Cleaner;
}

struct Cleaner;

impl Drop for Cleaner {
    fn drop(&mut self) {
        let _ = CURSORS.try_with(|cursors| cursors.take());
    }
}

/// A queue's place in every thread's table.
#[derive(Clone, Copy)]
struct Name {
    index: usize,
    /// Tells it from the earlier queues with this index.
    generation: u64,
}

/// Names are reused, so that a thread's table is only as long as the most queues alive at once. The list
/// has the capacity for every name, so dropping a queue needs no memory. A forked child may lose it.
static FREE_NAMES: StaticMutex<Vec<Name>> = StaticMutex::new(Vec::new());
/// How many indexes are in use or free. Only the holder of the list changes it.
static ISSUED: AtomicUsize = AtomicUsize::new(0);

/// Each thread's cursor for one queue. A queue that never needs one never gets a name.
#[derive(Default)]
pub struct ImplicitCursors(OnceLock<Name>);

impl ImplicitCursors {
    /// Calls `work` with the calling thread's cursor, if the queue's `selector` wants one.
    #[inline(always)]
    pub fn with<K: Sealed, V, R>(
        &self,
        selector: &Selector<K, V>,
        work: impl FnOnce(Option<&Cursor>) -> R,
    ) -> R {
        Self::with_one_of(|| (self, None), selector, work)
    }

    /// The same for the cursors that `choose` gives. They keep to the domain beside them, which is the
    /// same in every call, or with `None` follow their threads.
    #[inline(always)]
    pub fn with_one_of<'a, K: Sealed, V, R>(
        choose: impl FnOnce() -> (&'a Self, Option<usize>),
        selector: &Selector<K, V>,
        work: impl FnOnce(Option<&Cursor>) -> R,
    ) -> R {
        let cursor = if selector.wants_cursor() {
            let (cursors, domain) = choose();
            cursors.find().or_else(|| cursors.create(selector, domain))
        } else {
            None
        };
        // SAFETY: the cursor is this thread's, and stays where it is until it is dropped. Only two
        // things drop it: a later queue with this index, which cannot come during the borrow `'a`, and
        // the cleaner, which runs between this thread's calls and not inside one.
        work(cursor.map(|cursor| unsafe { &*cursor }))
    }

    #[inline(always)]
    fn find(&self) -> Option<*const Cursor> {
        let name = self.0.get()?;
        let find = |cursors: &[Option<Entry>]| {
            let (generation, cursor) = cursors.get(name.index)?.as_ref()?;
            (*generation == name.generation).then(|| Arc::as_ptr(cursor))
        };
        CURSORS.try_with(|cursors| find(&cursors.try_borrow().ok()?)).ok()?
    }

    #[cold]
    #[inline(never)]
    fn create<K: Sealed, V>(
        &self,
        selector: &Selector<K, V>,
        domain: Option<usize>,
    ) -> Option<*const Cursor> {
        self.insert(&|| selector.cursor(domain))
    }

    fn insert(&self, create: &dyn Fn() -> Cursor) -> Option<*const Cursor> {
        let Name { index, generation } = self.name()?;
        let cursor = Arc::try_new(create()).ok()?;
        // Registering the cleaner aborts if a few bytes are refused, so make sure that they are not.
        std::hint::black_box(&mut Vec::<u8>::new()).try_reserve(4096).ok()?;
        // This fails once the cleaner has run. A thread whose first cursor comes later still, in a pthread
        // key's destructor, leaks its table.
        CLEANER.try_with(|_| ()).ok()?;
        let insert = |cursors: &mut Vec<Option<Entry>>| {
            let len = cursors.len().max(index + 1);
            cursors.try_reserve(len - cursors.len()).ok()?;
            cursors.resize_with(len, || None);
            Some(Arc::as_ptr(&cursors[index].insert((generation, cursor)).1))
        };
        CURSORS.try_with(|cursors| insert(&mut *cursors.try_borrow_mut().ok()?)).ok()?
    }

    fn name(&self) -> Option<Name> {
        if let Some(&name) = self.0.get() {
            return Some(name);
        }
        // `try_pop` must not wait, and the next operation will try again. But the steps of a loom model
        // must not depend on other tests.
        let mut free = if cfg!(loom) { FREE_NAMES.lock() } else { FREE_NAMES.try_lock()? };
        if free.is_empty() {
            free.try_reserve(ISSUED.load(Relaxed) + 1).ok()?;
            free.push(Name { index: ISSUED.fetch_add(1, Relaxed), generation: 0 });
        }
        Some(*self.0.get_or_init(|| free.pop().expect("it is not empty")))
    }
}

impl Drop for ImplicitCursors {
    fn drop(&mut self) {
        if let Some(&Name { index, generation }) = self.0.get() {
            let mut free = FREE_NAMES.lock();
            if free.try_reserve(1).is_ok() {
                free.push(Name { index, generation: generation + 1 });
            }
        }
    }
}
