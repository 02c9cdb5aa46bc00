//! Who holds each line, and what it takes to get it.
//!
//! A line is modified in one core, or shared by any number. A miss that its own node cannot serve
//! goes to the line's home node, which answers from DRAM or snoops the nodes that hold it.

use std::ops::Range;

use numaq_platform::machines::Profile;
use rustc_hash::FxHashMap;

use super::caches::{Cache, LINE_BYTES, Stamp};
use super::fabric::{Fabric, Message};
use super::time::{Time, time_of};

/// A line's number in the order of first use.
pub type LineId = u32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Intent {
    Share,
    Own,
}

/// How far an access had to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    L1,
    L2,
    /// The node's L3, DRAM or other cores.
    Node,
    Remote,
}

/// The cores that hold a line.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Holders {
    None,
    /// This core may write to it.
    Owner(u16),
    Shared,
}

struct Line {
    home: u8,
    holders: Holders,
    /// Rises when it changes owner, which voids every other core's copy.
    version: u32,
    /// A bit for each node that has had a copy of this version.
    nodes: u64,
    /// When its last change of hands is complete. Changes of one line take turns.
    settled: Time,
}

#[derive(Default)]
struct Replica {
    version: u32,
    l1: Stamp,
    l2: Stamp,
    /// When it has arrived.
    ready: Time,
}

struct Core {
    node: usize,
    l1: Cache,
    l2: Cache,
    replicas: FxHashMap<LineId, Replica>,
}

pub struct Memory {
    ids: FxHashMap<usize, LineId>,
    lines: Vec<Line>,
    cores: Vec<Core>,
    /// Each node's L3, with a stamp for each line.
    l3s: Vec<(Cache, Vec<Stamp>)>,
    fabric: Fabric,
    l3_latency: Time,
    l3_tracks_cores: bool,
    /// The share of a miss that may pass before the line has settled.
    turn_overlap: f64,
    /// The nodes that every write to a shared line probes: all, or else none.
    always_probed: u64,
    /// The misses that took a line from another core, or fetched one that another core had taken.
    pub transfers: u64,
}

impl Memory {
    pub fn new(profile: &Profile) -> Self {
        let shape = profile.shape.value;
        let core = |core| Core {
            node: core / shape.cores_per_node,
            l1: Cache::new(profile.l1_kib.value),
            l2: Cache::new(profile.l2_kib.value),
            replicas: FxHashMap::default(),
        };
        Self {
            ids: FxHashMap::default(),
            lines: Vec::new(),
            cores: (0..shape.nodes() * shape.cores_per_node).map(core).collect(),
            l3s: vec![(Cache::new(profile.l3_kib.value), Vec::new()); shape.nodes()],
            fabric: Fabric::new(profile),
            l3_latency: time_of(profile.l3_ns.value),
            l3_tracks_cores: profile.l3_tracks_cores.value,
            turn_overlap: 0.0,
            always_probed: match profile.broadcasts.as_ref().is_some_and(|all| all.value) {
                true => u64::MAX >> (u64::BITS as usize - shape.nodes()),
                false => 0,
            },
            transfers: 0,
        }
    }

    /// Lets requests queue at an L3 that tracks its cores, so that they are on their way while the
    /// line is busy. Elsewhere the line's home serves one whole request at a time.
    pub fn with_turn_overlap(self, share: f64) -> Self {
        Self { turn_overlap: if self.l3_tracks_cores { share } else { 0.0 }, ..self }
    }

    /// The lines that hold `bytes`, as addresses divided by the size of a line.
    pub fn span(bytes: &Range<usize>) -> Range<usize> {
        if bytes.is_empty() {
            0..0
        } else {
            bytes.start / LINE_BYTES..bytes.end.div_ceil(LINE_BYTES)
        }
    }

    /// Finds a member of a [`span`](Self::span). If it is new, it lives in the DRAM of one of `homes`.
    pub fn find(&mut self, line: usize, homes: impl FnOnce() -> Range<usize>) -> LineId {
        *self.ids.entry(line).or_insert_with(|| {
            let homes = homes();
            let home = (homes.start + self.lines.len() % homes.len()) as u8;
            self.lines.push(Line {
                home,
                holders: Holders::None,
                version: 1,
                nodes: 0,
                settled: 0,
            });
            self.l3s.iter_mut().for_each(|(_, stamps)| stamps.push(Stamp::default()));
            self.lines.len() as LineId - 1
        })
    }

    pub fn version(&self, id: LineId) -> u32 {
        self.lines[id as usize].version
    }

    /// Leaves a line in the L3 of `node` alone, as a write long ago would have.
    pub fn deposit(&mut self, id: LineId, node: usize) {
        self.lines[id as usize].nodes = 1 << node;
        let (l3, stamps) = &mut self.l3s[node];
        l3.touch(&mut stamps[id as usize]);
    }

    /// Brings a line into `core`, and says from where and when. A hit takes no time here.
    pub fn access(&mut self, core: usize, id: LineId, intent: Intent, now: Time) -> (Reach, Time) {
        let Core { l1, l2, replicas, .. } = &mut self.cores[core];
        let (line, replica) = (&self.lines[id as usize], replicas.entry(id).or_default());
        let (in_l1, in_l2) = (l1.touch(&mut replica.l1), l2.touch(&mut replica.l2));
        let present = replica.version == line.version && (in_l1 || in_l2);
        if present && (intent == Intent::Share || line.holders == Holders::Owner(core as u16)) {
            return (if in_l1 { Reach::L1 } else { Reach::L2 }, now.max(replica.ready));
        }
        let (reach, ready) = self.miss(core, id, intent, present, now);
        let version = self.version(id);
        let replica = self.cores[core].replicas.entry(id).or_default();
        (replica.version, replica.ready) = (version, ready);
        (reach, ready)
    }

    /// `present` says that the core has the data, and lacks only the right to write.
    fn miss(
        &mut self,
        core: usize,
        id: LineId,
        intent: Intent,
        present: bool,
        now: Time,
    ) -> (Reach, Time) {
        let (line, here) = (&self.lines[id as usize], self.cores[core].node);
        let home = usize::from(line.home);
        let owner = match line.holders {
            Holders::Owner(owner) if usize::from(owner) != core => {
                Some(&self.cores[usize::from(owner)])
            }
            _ => None,
        };
        let still_has = |core: &&Core| core.replicas.get(&id).is_some_and(|r| core.l2.holds(r.l2));
        let owner = owner.filter(still_has).map(|owner| owner.node);
        let in_l3 = |&node: &usize| self.l3s[node].0.holds(self.l3s[node].1[id as usize]);
        let cached = members(line.nodes).filter(in_l3).chain(owner).fold(0, |set, n| set | 1 << n);
        let (near, far) = (present || cached & 1 << here != 0, cached & !(1u64 << here));

        // Whether another core must give up its copy, or its right to write.
        let recall = owner.is_some() || intent == Intent::Own && line.holders == Holders::Shared;
        let voided = |replica: &Replica| replica.version != 0 && replica.version != line.version;
        self.transfers +=
            u64::from(recall || self.cores[core].replicas.get(&id).is_some_and(voided));
        let is_broadcast =
            intent == Intent::Own && line.holders == Holders::Shared && self.always_probed != 0;
        let snooped = match intent {
            Intent::Own if is_broadcast => self.always_probed & !(1 << here),
            Intent::Own => far,
            Intent::Share if near => 0,
            Intent::Share => {
                let nearest =
                    members(far).min_by_key(|&node| self.fabric.transfer(here, home, node));
                nearest.map_or(0, |node| 1 << node)
            }
        };
        let stays_in_node = near && snooped == 0 && (self.l3_tracks_cores || !recall);
        let start = now.max(line.settled);
        let latency = if stays_in_node {
            if recall { self.fabric.transfer(here, here, here) } else { self.l3_latency }
        } else {
            let write_back = intent == Intent::Share && matches!(line.holders, Holders::Owner(_));
            let wait = self.send_all(here, home, snooped, !near, write_back, now);
            let wait = wait.max(if is_broadcast { self.fabric.broadcast(now) } else { 0 });
            let asked = if near { snooped | 1 << here } else { snooped };
            let slowest = members(asked).map(|node| self.fabric.transfer(here, home, node)).max();
            // The wait for the line and the wait for the links pass together.
            slowest.unwrap_or(self.fabric.memory(here, home)) + wait.saturating_sub(start - now)
        };

        let start = now.max(start.saturating_sub((latency as f64 * self.turn_overlap) as Time));

        let line = &mut self.lines[id as usize];
        if intent == Intent::Own || !near && far == 0 {
            (line.holders, line.nodes) = (Holders::Owner(core as u16), 0);
            line.version += 1;
        } else {
            line.holders = Holders::Shared;
        }
        line.nodes |= 1 << here;
        if recall || intent == Intent::Own {
            line.settled = start + latency;
        }
        let (l3, stamps) = &mut self.l3s[here];
        l3.touch(&mut stamps[id as usize]);
        let remote = !stays_in_node && (home != here || snooped != 0);
        (if remote { Reach::Remote } else { Reach::Node }, start + latency)
    }

    /// Puts one transaction's messages on the links, and says how long it waits for them.
    fn send_all(
        &mut self,
        here: usize,
        home: usize,
        snooped: u64,
        mut needs_data: bool,
        write_back: bool,
        now: Time,
    ) -> Time {
        let mut send = |from, to, with_line| {
            let message = if with_line { Message::Line } else { Message::Control };
            self.fabric.add(from, to, message);
        };
        send(here, home, false);
        for node in members(snooped) {
            send(home, node, false);
            let supplies = std::mem::take(&mut needs_data);
            if supplies && home != here {
                send(node, here, true);
            }
            send(node, home, write_back || supplies && home == here);
        }
        send(home, here, needs_data);
        self.fabric.depart(now)
    }
}

/// The nodes whose bits are set.
fn members(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let node = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(node)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_overlap_only_while_they_wait_at_an_l3_that_tracks_its_cores() {
        let ready = |machine, apart: Time| {
            let mut memory = Memory::new(&Profile::named(machine).unwrap()).with_turn_overlap(0.5);
            let line = memory.find(1, || 0..1);
            [0, 1, 2].map(|core| {
                let now = core as Time * apart;
                memory.access(core, line, Intent::Own, now).1 - now
            })
        };
        assert_eq!(ready("haswell", 0), [98_000, 121_500, 145_000]);
        assert_eq!(ready("haswell", 1_000_000), [98_000, 47_000, 47_000]);
        assert_eq!(ready("amd-4s", 0), [75_000, 137_000, 199_000]);
    }
}
