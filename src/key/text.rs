//! Text and bytes as keys. Their summary is their first eight bytes.
//!
//! Each pointer is listed with its contents. `&T` and `Box<T>` cannot be keys for every key `T`,
//! since users may implement [`Summarize`] for a reference to their own type or a box of it.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Digest, Summarize, wide_keys};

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

/// Goes eight bytes at a time. Trailing zeros cannot be seen so, and so it never says `true`.
#[inline]
fn tell_bytes_apart<'a>(keys: impl Iterator<Item = &'a [u8]> + Clone, digest: &mut Digest) -> bool {
    let longest = keys.clone().map(<[u8]>::len).max().unwrap_or(0);
    let from = |start| keys.clone().map(move |key| prefix(key.get(start..).unwrap_or_default()));
    (0..longest).step_by(8).find(|&start| !digest.append_exact(from(start)));
    false
}

macro_rules! byte_keys {
    ($($type:ty: |$key:ident| $bytes:expr;)*) => {
        wide_keys! {plain: false, exact_inside: false; $(
            $type: |$key| prefix($bytes), |keys, digest| tell_bytes_apart(keys.map(|$key| $bytes), digest);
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
