//! What ThreadSanitizer must be told, as it cannot see this library's atomics and locks.
//!
//! It does see the library's `memmove` and `free`, so those are hidden from it. It then hears of the one
//! order that the header promises: an item is added before it is taken.

use std::ffi::{c_char, c_int};
use std::sync::atomic::AtomicU8;

// Stable Rust has no weak symbols. Each entry is null in a program without the sanitizer.
std::arch::global_asm!(
    ".pushsection .data.rel.ro.numaq_sanitizer, \"aw\"",
    ".balign 8",
    ".globl NUMAQ_SANITIZER",
    ".hidden NUMAQ_SANITIZER",
    "NUMAQ_SANITIZER:",
    ".irp name, __tsan_acquire, __tsan_release, AnnotateIgnoreWritesBegin, AnnotateIgnoreWritesEnd",
    ".weak \\name",
    ".dc.a \\name",
    ".endr",
    ".popsection",
);

type Order = Option<extern "C" fn(*const AtomicU8)>;
/// It takes a file and a line, and applies to reads as well.
type Ignore = Option<extern "C" fn(*const c_char, c_int)>;

#[repr(C)]
struct Hooks {
    acquire: Order,
    release: Order,
    begin_ignoring: Ignore,
    end_ignoring: Ignore,
}

// SAFETY: the table above has this layout, and never changes after the program is loaded.
unsafe extern "C" {
    safe static NUMAQ_SANITIZER: Hooks;
}

/// An item's order hangs on the address of one of these. Items that share one can hide a true race.
static PLACES: [AtomicU8; 1 << 16] = [const { AtomicU8::new(0) }; 1 << 16];

/// Runs `body`, which must not unwind, out of the sanitizer's sight.
#[inline(always)]
pub(crate) fn unseen<T>(body: impl FnOnce() -> T) -> T {
    let tell = |hook: Ignore| hook.into_iter().for_each(ignore);
    tell(NUMAQ_SANITIZER.begin_ignoring);
    (body(), tell(NUMAQ_SANITIZER.end_ignoring)).0
}

#[cold]
#[inline(never)]
fn ignore(hook: extern "C" fn(*const c_char, c_int)) {
    hook(c"numaq".as_ptr(), 0);
}

#[cold]
#[inline(never)]
fn order(hook: extern "C" fn(*const AtomicU8), (key, value): (u64, u64)) {
    const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
    hook(&PLACES[((key.wrapping_mul(ODD) ^ value).wrapping_mul(ODD) >> 48) as usize]);
}

/// Goes before an `item` is added.
#[inline(always)]
pub(crate) fn release(item: (u64, u64)) {
    NUMAQ_SANITIZER.release.into_iter().for_each(|hook| order(hook, item));
}

/// Follows the taking of an `item`.
#[inline(always)]
pub(crate) fn acquire(item: (u64, u64)) {
    NUMAQ_SANITIZER.acquire.into_iter().for_each(|hook| order(hook, item));
}
