//! Text and bytes as keys. Their summary is their first eight bytes.
//!
//! Each pointer is listed with its contents. `&T` and `Box<T>` cannot be keys for every key `T`,
//! since users may implement [`Summarize`] for a reference to their own type or a box of it.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Summarize, fill, wide_keys};

#[inline]
fn prefix(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(&first) => u64::from_be_bytes(first),
        None => {
            let short = bytes.iter().fold(0u64, |short, &byte| short << 8 | u64::from(byte));
            short.unbounded_shl(64 - 8 * bytes.len() as u32)
        }
    }
}

impl Summarize for String {
    #[inline]
    fn summary(&self) -> u64 {
        prefix(self.as_bytes())
    }
}

/// Goes eight bytes at a time. Trailing zeros cannot be seen so, and so it never says `false`.
#[inline]
fn after_common_prefix<'a>(
    keys: impl Iterator<Item = &'a [u8]> + Clone,
    words: &mut [u64],
) -> bool {
    let longest = keys.clone().map(<[u8]>::len).max().unwrap_or(0);
    let from = |start| keys.clone().map(move |key| prefix(key.get(start..).unwrap_or_default()));
    (0..longest.max(1)).step_by(8).find(|&start| fill(words, from(start)));
    true
}

macro_rules! byte_keys {
    ($($type:ty: |$key:ident| $bytes:expr;)*) => {
        wide_keys! {plain: false; $(
            $type: |$key| prefix($bytes), |keys, words| after_common_prefix(keys.map(|$key| $bytes), words);
        )*}
    };
}

byte_keys! {
    &str: |key| key.as_bytes();
    Box<str>: |key| key.as_bytes();
    Arc<str>: |key| key.as_bytes();
    Cow<'_, str>: |key| key.as_bytes();
    Vec<u8>: |key| &key[..];
    &[u8]: |key| &key[..];
    Box<[u8]>: |key| &key[..];
    Arc<[u8]>: |key| &key[..];
    Cow<'_, [u8]>: |key| &key[..];
}
