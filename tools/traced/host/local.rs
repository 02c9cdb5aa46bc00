//! Values of which each simulated thread has its own.

use std::cell::RefCell;
use std::convert::Infallible;

use super::machine;

/// Keeps `value` for good, on cache lines that it shares with nothing, wherever the allocator puts it.
pub(super) fn alone<T>(value: T) -> &'static T {
    Box::leak(Box::new(crossbeam_utils::CachePadded::new(value)))
}

/// The values are never dropped, so each run needs a real thread of its own.
pub struct LocalKey<T: 'static> {
    pub(crate) values: &'static std::thread::LocalKey<RefCell<Vec<&'static T>>>,
    pub(crate) make: fn() -> T,
}

impl<T> LocalKey<T> {
    pub fn get(&self) -> &'static T {
        let thread = machine().thread();
        self.values.with_borrow_mut(|values| {
            values.resize_with(values.len().max(thread + 1), || alone((self.make)()));
            values[thread]
        })
    }

    pub fn try_with<R>(&self, work: impl FnOnce(&T) -> R) -> Result<R, Infallible> {
        Ok(work(self.get()))
    }
}

macro_rules! per_thread {
    ($($(#[$attribute:meta])* static $name:ident: $value:ty = $make:expr;)*) => {$(
        $(#[$attribute])*
        static $name: $crate::host::LocalKey<$value> = {
            std::thread_local! {
                static VALUES: std::cell::RefCell<Vec<&'static $value>> = const {
                    std::cell::RefCell::new(Vec::new())
                };
            }
            $crate::host::LocalKey { values: &VALUES, make: || $make }
        };
    )*};
}

pub(crate) use per_thread;
