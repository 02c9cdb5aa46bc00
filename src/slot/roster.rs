//! One domain's slots, and which of them may have items.
//!
//! A slot with an item is always *listed*. One that stays empty is taken off the list, so that a scan
//! costs as much as there are slots in use, however many there once were. Only a slot's holder lists
//! or unlists it.

use crate::memory::try_box;
use crate::observe::{self, Part};
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicU64, AtomicUsize, OnceLock, advisory};

/// The first domain's first slots are listed for good, so a queue of one or two slots never writes
/// a list.
const FIXED: usize = 2;
const BLOCK: usize = 32;
/// What an unlisting adds to the upper half of a [`Block`]'s words.
const UNLISTING: u64 = 1 << BLOCK;

/// A slot's place in its roster, and in the table.
#[derive(Clone, Copy)]
pub struct Member {
    pub position: usize,
    pub index: usize,
}

type NextBlock = OnceLock<Box<Block>>;

#[derive(Default)]
#[cfg_attr(feature = "traced", repr(align(64)))]
pub struct Roster {
    /// The members up to this position are complete.
    len: AtomicUsize,
    /// How many members are listed for good, and their indices.
    fixed: usize,
    first: [advisory::AtomicU32; FIXED],
    rest: NextBlock,
}

#[derive(Default)]
#[repr(C, align(64))]
struct Block {
    indices: [advisory::AtomicU32; BLOCK],
    next: NextBlock,
    /// A bit for each listed member, and above those a wrapping count of unlistings.
    word: AtomicU64,
    /// In the first block: how many members all blocks list, and above that the same count for them all.
    /// A scan skips the blocks while they list none.
    summary: AtomicU64,
}

impl Roster {
    pub fn of_first_domain() -> Self {
        Self { fixed: FIXED, ..Self::default() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.load(Acquire)
    }

    /// Makes room for one more member, and gives its position. Only the registrar may call it.
    pub fn reserve(&self) -> Option<usize> {
        let (position, mut link) = (self.len(), &self.rest);
        for _ in (self.fixed..=position).step_by(BLOCK) {
            if link.get().is_none() {
                _ = link.set(try_box(Block::default())?);
            }
            link = &link.get()?.next;
        }
        Some(position)
    }

    /// Adds a listed member at the position that [`Self::reserve`] gave.
    pub fn add(&self, Member { position, index }: Member) {
        self.cell(position).store(index as u32, Relaxed);
        if let Some((block, offset)) = self.find(position) {
            // Nobody holds the slot, so it may be unlisted as soon as it shows.
            self.add_to_summary(1);
            block.add(1 << offset);
        }
        self.len.store(position + 1, Release);
    }

    /// The table's index of the member at a `position` below [`Self::len`].
    #[inline]
    fn index(&self, position: usize) -> usize {
        self.cell(position).load(Relaxed) as usize
    }

    #[inline]
    fn cell(&self, position: usize) -> &advisory::AtomicU32 {
        match self.find(position) {
            Some((block, offset)) => &block.indices[offset],
            None => &self.first[position],
        }
    }

    /// The block of a member that is not fixed, and its offset there.
    #[inline]
    fn find(&self, position: usize) -> Option<(&Block, usize)> {
        let (mut offset, mut block) = (position.checked_sub(self.fixed)?, self.rest.get()?);
        while offset >= BLOCK {
            (offset, block) = (offset - BLOCK, block.next.get()?);
        }
        Some((block, offset))
    }

    #[inline]
    pub fn list(&self, position: usize) {
        if let Some((block, offset)) = self.find(position)
            && block.read() & 1 << offset == 0
        {
            block.add(1 << offset);
            self.add_to_summary(1);
        }
    }

    pub fn can_unlist(&self, position: usize) -> bool {
        position >= self.fixed
    }

    pub fn unlist(&self, position: usize) {
        if let Some((block, offset)) = self.find(position)
            && block.read() & 1 << offset != 0
        {
            self.add_to_summary(UNLISTING - 1);
            block.add(UNLISTING - (1 << offset));
        }
    }

    /// A thread that lists a slot either is seen by the caller's next scan, or sees what the caller
    /// has stored so far.
    pub fn synchronize(&self) {
        self.add_to_summary(0);
    }

    fn add_to_summary(&self, amount: u64) {
        if let Some(first) = self.rest.get() {
            observe::update(Part::Roster, &first.summary);
            first.summary.fetch_add(amount, AcqRel);
        }
    }

    #[inline]
    fn summary(&self) -> u64 {
        self.rest.get().map_or(0, |first| {
            observe::read(Part::Roster, &first.summary, 1);
            first.summary.load(Acquire)
        })
    }

    #[inline]
    pub fn count_listed(&self) -> usize {
        self.len().min(self.fixed) + self.summary() as u32 as usize
    }

    /// The listed members, by position.
    #[inline]
    pub fn listed(&self) -> Listed<'_> {
        let (indices, bits) = (&self.first[..self.fixed], (1 << self.len().min(self.fixed)) - 1);
        let summary = self.summary();
        let next = self.rest.get().filter(|_| summary as u32 > 0).map(|block| &**block);
        Listed { indices, next, bits, base: 0, unlistings: summary & !(UNLISTING - 1) }
    }

    /// The listed members from the position `start` on, and then those before it.
    #[inline]
    pub fn round(&self, start: usize) -> impl Iterator<Item = Member> {
        let (mut members, mut has_wrapped) = (self.listed().starting_at(start), false);
        std::iter::from_fn(move || {
            if !has_wrapped {
                if let Some(member) = members.next() {
                    return Some(member);
                }
                (members, has_wrapped) = (self.listed(), true);
            }
            members.next().filter(|member| member.position < start)
        })
    }

    /// The indices of the members whose positions leave this `remainder` of 64.
    #[inline]
    pub fn every_64th(&self, remainder: usize) -> impl Iterator<Item = usize> {
        (remainder..self.len()).step_by(64).map(|position| self.index(position))
    }
}

impl Block {
    #[inline]
    fn read(&self) -> u64 {
        observe::read(Part::Roster, &self.word, 1);
        self.word.load(Acquire)
    }

    fn add(&self, amount: u64) {
        observe::update(Part::Roster, &self.word);
        self.word.fetch_add(amount, AcqRel);
    }
}

pub struct Listed<'a> {
    /// The present block's members, the position of the first, and those still to come.
    indices: &'a [advisory::AtomicU32],
    base: usize,
    bits: u32,
    next: Option<&'a Block>,
    /// The summary's count, and below that the sum of those of the blocks that it has read.
    pub unlistings: u64,
}

impl Listed<'_> {
    #[inline]
    fn next_block(&mut self) -> Option<()> {
        let block = self.next?;
        let word = block.read();
        self.unlistings = self.unlistings.wrapping_add(word >> BLOCK);
        (self.base, self.bits) = (self.base + self.indices.len(), word as u32);
        (self.indices, self.next) = (&block.indices, block.next.get().map(|block| &**block));
        Some(())
    }

    /// Leaves out the members before `position`.
    #[inline]
    fn starting_at(mut self, position: usize) -> Self {
        while position >= self.base + self.indices.len() {
            if self.next_block().is_none() {
                return Self { bits: 0, ..self };
            }
        }
        Self { bits: self.bits & u32::MAX << (position - self.base), ..self }
    }
}

impl Iterator for Listed<'_> {
    type Item = Member;

    #[inline]
    fn next(&mut self) -> Option<Member> {
        while self.bits == 0 {
            self.next_block()?;
        }
        let offset = self.bits.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        let index = self.indices[offset].load(Relaxed) as usize;
        Some(Member { position: self.base + offset, index })
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_scan_gives_the_listed_members_from_any_position() {
        let roster = Roster::of_first_domain();
        for len in 0..100 {
            let position = roster.reserve().unwrap();
            roster.add(Member { position, index: 1000 + position });
            (0..=len).filter(|position| position % 3 > 0).for_each(|at| roster.unlist(at));
            roster.list(len / 2);
            let is_listed = |&at: &usize| at < FIXED || at % 3 == 0 || at == len / 2;
            assert_eq!(roster.count_listed(), (0..=len).filter(is_listed).count());
            for start in 0..len + 40 {
                let found = roster.round(start).map(|member| member.index);
                let expected = (start..=len).chain(0..start.min(len + 1)).filter(is_listed);
                assert!(found.eq(expected.map(|at| 1000 + at)));
            }
        }
    }
}
