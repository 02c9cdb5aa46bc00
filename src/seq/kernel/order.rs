//! The order of a leaf's items, and how comparisons finish it.

/// The most items that a kernel sorts.
pub const SORT_WIDTH: usize = 64;
/// The low bits of an [`Order`] word that hold the item's position.
pub const INDEX_BITS: u32 = SORT_WIDTH.ilog2();
/// An item among ties is compared with so many in turn. If its place is further, a binary search finds it.
const SCAN: usize = 12;

/// A permutation of `0..len`, whatever the offsets were and the comparisons say.
///
/// Sorting 32-bit words, each the leading 26 bits of an offset above its position, serves keys of
/// any width with one network, and is stable. The keys of one leaf lie close together, so those
/// bits nearly always decide.
pub struct Order {
    words: [u32; SORT_WIDTH],
    /// A bit for each rank whose leading bits are those of the one before, and whose key may not be.
    ties: u64,
}

impl Order {
    /// The first `len` of the `words` ascend, and have the positions below `len`. They `are_whole` if
    /// equal leading bits mean equal keys.
    #[inline(always)]
    pub(super) fn new(words: [u32; SORT_WIDTH], len: usize, are_whole: bool) -> Self {
        if are_whole {
            return Self { words, ties: 0 };
        }
        let tie =
            |rank: usize| u64::from((words[rank] ^ words[rank - 1]) >> INDEX_BITS == 0) << rank;
        let ties = (1..SORT_WIDTH).fold(0, |ties, rank| ties | tie(rank));
        Self { words, ties: ties & u64::MAX >> (SORT_WIDTH - len) }
    }

    /// Orders `len` positions by `precedes` alone, given that the first are `sorted`, at least one.
    #[inline]
    pub fn by_insertion(
        sorted: usize,
        len: usize,
        precedes: impl Fn(usize, usize) -> bool,
    ) -> Self {
        let mut words = [0; SORT_WIDTH];
        words.iter_mut().zip(0..).for_each(|(word, position)| *word = position);
        (sorted..len).for_each(|next| insert_last(&mut words[..=next], &precedes));
        Self { words, ties: 0 }
    }

    /// The position of the item of this `rank`.
    #[inline]
    pub fn position(&self, rank: usize) -> usize {
        self.words[rank] as usize % SORT_WIDTH
    }

    /// Orders the runs with equal leading bits by `precedes`, which compares two positions. It is stable.
    #[inline]
    pub fn break_ties(&mut self, precedes: impl Fn(usize, usize) -> bool) {
        let mut left = self.ties;
        while left != 0 {
            let next = left.trailing_zeros() as usize;
            let earlier = (self.ties << (63 - next)).leading_ones() as usize;
            insert_last(&mut self.words[next - earlier..=next], &precedes);
            left &= left - 1;
        }
    }
}

/// Moves the last of at least two `words` to its place among the others, which are in order.
#[inline(always)]
fn insert_last(words: &mut [u32], precedes: impl Fn(usize, usize) -> bool) {
    let last = words.len() - 1;
    let (word, mut place) = (words[last], last);
    let passes = |other: u32| precedes(word as usize % SORT_WIDTH, other as usize % SORT_WIDTH);
    while place > 0 && passes(words[place - 1]) {
        if last - place == SCAN {
            let first = words[..place - 1].partition_point(|&other| !passes(other));
            words.copy_within(first..place, first + 1);
            place = first;
            break;
        }
        words[place] = words[place - 1];
        place -= 1;
    }
    words[place] = word;
}
