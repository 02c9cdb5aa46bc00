//! The bits in which some keys differ, for sorting them as numbers.

/// The most keys in a digest.
const MOST_KEYS: usize = 64;
/// The most bits in a word, which is what the kernels sort by.
const WIDTH: u32 = 26;
/// With so many bits few keys still tie, and a further pass would cost more than comparing those.
const ENOUGH: u32 = 16;

/// Some keys, which can be gone through more than once.
pub trait Keys<'a, K: 'a>: Iterator<Item = &'a K> + Clone {}

impl<'a, K: 'a, I: Iterator<Item = &'a K> + Clone> Keys<'a, K> for I {}

/// A word for each key that keeps their order, as a summary does. It is built from *columns*, such as
/// a field or eight bytes of each key, and leaves out the bits that a whole column shares.
pub struct Digest {
    /// Those beyond `len` stay 0.
    pub words: [u64; MOST_KEYS],
    column: [u64; MOST_KEYS],
    len: usize,
    bits: u32,
    /// Whether the coming columns are in falling order.
    pub is_reversed: bool,
}

impl Digest {
    /// For `len` keys, at least one.
    #[inline]
    pub fn new(len: usize) -> Self {
        Self { words: [0; MOST_KEYS], column: [0; MOST_KEYS], len, bits: 0, is_reversed: false }
    }

    /// Whether all words are alike.
    #[inline]
    pub fn is_blank(&self) -> bool {
        self.bits == 0
    }

    /// Whether a further column would be of use. If so, no bit has been dropped.
    #[inline]
    fn wants_more(&self) -> bool {
        self.bits < ENOUGH
    }

    /// Appends a number for each key, and says whether they are all equal.
    #[inline]
    pub fn append(&mut self, numbers: impl Iterator<Item = u64>) -> bool {
        for (place, number) in self.column.iter_mut().zip(numbers) {
            *place = number;
        }
        self.append_column()
    }

    fn append_column(&mut self) -> bool {
        let column = &self.column[..self.len];
        let differing = column.iter().fold(0, |bits, number| bits | number ^ column[0]);
        if differing == 0 {
            return true;
        }
        let end = u64::BITS - differing.leading_zeros();
        let taken = (end - differing.trailing_zeros()).min(WIDTH - self.bits);
        let mask = (1 << taken) - 1;
        let flip = if self.is_reversed { mask } else { 0 };
        for (word, number) in self.words.iter_mut().zip(column) {
            *word = *word << taken | (number >> (end - taken) & mask) ^ flip;
        }
        self.bits += taken;
        false
    }

    /// Appends a column that leaves out nothing of its part of the keys, and says whether a later part
    /// is wanted.
    #[inline]
    pub fn append_exact(&mut self, numbers: impl Iterator<Item = u64>) -> bool {
        self.append(numbers);
        self.wants_more()
    }
}
