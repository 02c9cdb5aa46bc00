//! How a call ends: its status, and the text that goes with it.

use std::cell::Cell;
use std::ffi::{CStr, c_char};
use std::fmt::Display;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::sanitizer;

/// How a call ended. Errors are negative, and later releases may add more of them.
#[repr(i32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(non_camel_case_types, reason = "these are the names in C")]
pub enum Status {
    /// It did what was asked.
    NUMAQ_OK = 0,
    /// No item, or none with the key, stayed in the queue for the whole call.
    NUMAQ_EMPTY = 1,
    /// The channel had no room, or no item, in time.
    NUMAQ_TIMEOUT = 2,
    /// The channel is closed. To a receiver this also means that no items are left.
    NUMAQ_CLOSED = 3,
    /// A pointer is NULL, or an argument or an option makes no sense.
    NUMAQ_INVALID = -1,
    /// The system refused memory. Every queue and channel stays usable.
    NUMAQ_NO_MEMORY = -2,
    /// The system would not describe the machine, pin the thread, or make a file descriptor.
    NUMAQ_SYSTEM = -3,
    /// A bug in numaq, which is also reported on stderr. The call may have been partly done.
    NUMAQ_INTERNAL = -4,
}

/// The longest text, with its NUL. The library's own are under 300 bytes.
const TEXT_BYTES: usize = 512;

thread_local! {
    /// It always holds a NUL. It is not on the heap, so that it can tell of an exhausted one.
    static TEXT: Cell<[u8; TEXT_BYTES]> = const { Cell::new([0; TEXT_BYTES]) };
    /// If set, it stands in for that.
    static FIXED: Cell<Option<&'static CStr>> = const { Cell::new(None) };
}

/// A status other than `NUMAQ_OK`, whose text has been recorded.
pub(crate) struct Failure(Status);

impl Failure {
    #[inline(never)]
    pub(crate) fn new(status: Status, text: impl Display) -> Self {
        let mut bytes = [0; TEXT_BYTES];
        // It fails only by cutting a long text short.
        _ = write!(&mut bytes[..TEXT_BYTES - 1], "{text}");
        TEXT.set(bytes);
        FIXED.set(None);
        Self(status)
    }

    /// For the outcomes that are common, and so must be cheap.
    #[inline]
    pub(crate) fn fixed(status: Status, text: &'static CStr) -> Self {
        FIXED.set(Some(text));
        Self(status)
    }
}

/// Runs the body of an exported function, and stops any panic.
#[inline(always)]
pub(crate) fn call(body: impl FnOnce() -> Result<(), Failure>) -> Status {
    sanitizer::unseen(|| caught(body))
}

#[inline(always)]
fn caught(body: impl FnOnce() -> Result<(), Failure>) -> Status {
    let result = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref().copied()).unwrap_or("a panic");
        Err(Failure::new(Status::NUMAQ_INTERNAL, format_args!("a bug in numaq: {text}")))
    });
    result.map_or_else(|Failure(status)| status, |()| Status::NUMAQ_OK)
}

/// Says why this thread's latest call that did not give NUMAQ_OK ended as it did. It is "" before
/// the first such call, and never NULL.
///
/// Ownership: the library's. The next such call overwrites it, and it ends with the thread.
/// Threads: any. Each has its own text.
#[unsafe(no_mangle)]
pub extern "C" fn numaq_last_error() -> *const c_char {
    FIXED.get().map_or_else(|| TEXT.with(|text| text.as_ptr().cast()), CStr::as_ptr)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn last_error() -> &'static str {
        // SAFETY: the text has a NUL, and each test is done with it before its next call.
        unsafe { CStr::from_ptr(numaq_last_error()) }.to_str().unwrap()
    }

    #[test]
    fn a_panic_becomes_a_status_and_a_text() {
        assert_eq!(call(|| panic!("fixed")), Status::NUMAQ_INTERNAL);
        assert_eq!(last_error(), "a bug in numaq: fixed");
        assert_eq!(call(|| std::panic::panic_any(String::from("owned"))), Status::NUMAQ_INTERNAL);
        assert_eq!(last_error(), "a bug in numaq: owned");
        assert_eq!(call(|| std::panic::panic_any(7)), Status::NUMAQ_INTERNAL);
        assert_eq!(last_error(), "a bug in numaq: a panic");
    }

    #[test]
    fn a_long_text_is_cut_short() {
        let text = "x".repeat(2 * TEXT_BYTES);
        assert_eq!(call(|| Err(Failure::new(Status::NUMAQ_SYSTEM, &text))), Status::NUMAQ_SYSTEM);
        assert_eq!(last_error(), &text[..TEXT_BYTES - 1]);
    }
}
