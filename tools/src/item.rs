//! The types of the items that a benchmark queues.

use clap::ValueEnum;
use numaq::ByOrd;
use serde::Serialize;

/// The types of the items in a benchmark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum ItemSize {
    /// A u32 key and a u32 value.
    U32,
    /// A u64 key and an 8-byte value.
    U64,
    /// A u64 key and a 64-byte value.
    Large,
    /// A (u64, u64) key, a class and a number, and a u32 value.
    Pair,
    /// A key of 32 bytes, of which the first 28 are the same in all, and a u32 value.
    Name,
    /// A struct with a derived Ord for a key, and a u32 value.
    ByOrd,
}

/// A key and a value, made from and taken back to a 32-bit key and tag.
pub trait Item: 'static {
    type Key: numaq::Key + Ord + Copy + Sync;
    type Value: Ord + Copy + Send + Sync;

    fn pack(key: u32, tag: u32) -> (Self::Key, Self::Value);
    fn unpack(item: (Self::Key, Self::Value)) -> (u32, u32);
}

/// The paper's items.
pub type Small = (u32, u32);

impl Item for Small {
    type Key = u32;
    type Value = u32;

    #[inline]
    fn pack(key: u32, tag: u32) -> Self {
        (key, tag)
    }

    #[inline]
    fn unpack(item: Self) -> (u32, u32) {
        item
    }
}

impl<const WORDS: usize> Item for (u64, [u64; WORDS]) {
    type Key = u64;
    type Value = [u64; WORDS];

    #[inline]
    fn pack(key: u32, tag: u32) -> Self {
        (key.into(), [tag.into(); WORDS])
    }

    #[inline]
    fn unpack((key, value): Self) -> (u32, u32) {
        (key as u32, std::hint::black_box(value)[0] as u32)
    }
}

/// A key of more than 64 bits that stands for a number, and keeps its order.
pub trait WideKey: numaq::Key + Ord + Copy + Sync + 'static {
    fn of(number: u32) -> Self;
    fn number(self) -> u32;
}

/// An item with such a key.
pub struct Wide<K>(K);

impl<K: WideKey> Item for Wide<K> {
    type Key = K;
    type Value = u32;

    #[inline]
    fn pack(key: u32, tag: u32) -> (K, u32) {
        (K::of(key), tag)
    }

    #[inline]
    fn unpack((key, tag): (K, u32)) -> (u32, u32) {
        (key.number(), tag)
    }
}

impl WideKey for (u64, u64) {
    fn of(number: u32) -> Self {
        (1, number.into())
    }

    fn number(self) -> u32 {
        self.1 as u32
    }
}

impl WideKey for [u8; 32] {
    fn of(number: u32) -> Self {
        let mut name = *b"customers/north/orders/open/####";
        name[28..].copy_from_slice(&number.to_be_bytes());
        name
    }

    fn number(self) -> u32 {
        u32::from_be_bytes([self[28], self[29], self[30], self[31]])
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket {
    day: u16,
    serial: u16,
}

impl WideKey for ByOrd<Ticket> {
    fn of(number: u32) -> Self {
        Self(Ticket { day: (number >> 16) as u16, serial: number as u16 })
    }

    fn number(self) -> u32 {
        u32::from(self.0.day) << 16 | u32::from(self.0.serial)
    }
}
