//! The C interface of numaq. Its documentation is `include/numaq.h`, which cbindgen makes from the
//! comments of this crate's `pub` items.
#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

#[cfg(panic = "abort")]
compile_error!("the C interface turns a panic into a status, so it needs `panic = \"unwind\"`");

// The header follows this order. The blank lines keep rustfmt from sorting it.
mod version;

mod status;

mod options;
mod queue;

mod handle;

mod channel;
mod send;

mod receive;
mod stats;

mod bell;
mod domain;
mod heap;
mod pointer;
mod sanitizer;
