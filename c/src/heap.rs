//! Asking for memory without aborting if it is refused.

use std::alloc::{Layout, alloc};
use std::fmt::Display;
use std::hint::black_box;
use std::ptr::NonNull;

use crate::status::{Failure, Status};

/// Far more than a message or a list of domains takes, and too little for malloc to map it apart.
const MARGIN: usize = 64 << 10;

/// It stands in for the text of a `MemoryError`, as printing one can allocate.
#[cold]
pub(crate) fn refused_for(what: impl Display) -> Failure {
    let text = format_args!(
        "the system refused the memory for {what}; use less, or raise `ulimit -v`, `ulimit -d`, \
         vm.max_map_count or, under mlockall, `ulimit -l`"
    );
    Failure::new(Status::NUMAQ_NO_MEMORY, text)
}

#[cold]
pub(crate) fn refused() -> Failure {
    refused_for("this call")
}

/// Goes before code that aborts if a small allocation is refused.
pub(crate) fn check_margin() -> Result<(), Failure> {
    black_box(&mut Vec::<u8>::new()).try_reserve(MARGIN).map_err(|_| refused())
}

/// `Box::new`, with an error if there is no memory.
pub(crate) fn boxed<T>(value: T) -> Result<Box<T>, Failure> {
    const { assert!(size_of::<T>() > 0) };
    // SAFETY: the size is not zero.
    let room = NonNull::new(unsafe { alloc(Layout::new::<T>()) }).ok_or_else(refused)?.cast();
    // SAFETY: the room is new, from the global allocator, and laid out for a `T`.
    unsafe {
        room.write(value);
        Ok(Box::from_raw(room.as_ptr()))
    }
}
