//! The links between nodes, on which messages queue.

use numaq_platform::machines::{ByReach, Profile};

use super::caches::LINE_BYTES;
use super::parameters::{BROADCAST_NS, MESSAGE_BYTES};
use super::time::{Time, time_of};

#[derive(Clone, Copy)]
pub enum Message {
    /// A request, a snoop or an acknowledgement.
    Control,
    Line,
}

/// One direction of all the links between two nodes.
#[derive(Clone, Default)]
struct Link {
    /// How long each kind of [`Message`] occupies it.
    occupancy: [Time; 2],
    /// When it will have sent all that it was given.
    free: Time,
}

/// Tables are indexed by `from * nodes + to`.
pub struct Fabric {
    nodes: usize,
    links: Vec<Link>,
    /// The links on the way.
    routes: Vec<Vec<usize>>,
    memory: Vec<Time>,
    transfer: Vec<Time>,
    /// Each link that the next transaction crosses, and with what.
    pending: Vec<(usize, Message)>,
    /// When the nodes will have answered every broadcast so far.
    broadcasts_done: Time,
}

impl Fabric {
    pub fn new(profile: &Profile) -> Self {
        let nodes = profile.shape.value.nodes();
        let pairs = || (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to)));
        let gb_s = profile.link_gb_s.as_ref().map_or(f64::INFINITY, |rate| rate.value);
        let link = |(a, b)| {
            let parallel = profile.links.value.iter().filter(|&&l| l == [a, b] || l == [b, a]);
            let gb_s = gb_s * parallel.count().max(1) as f64;
            let bytes = [MESSAGE_BYTES.value, LINE_BYTES as f64];
            Link { occupancy: bytes.map(|bytes| time_of(bytes / gb_s)), free: 0 }
        };
        let route = |(from, to)| {
            let stops = profile.route(from, to).expect("a parsed profile is connected");
            stops.windows(2).map(|hop| hop[0] * nodes + hop[1]).collect()
        };
        let table = |latencies: &ByReach| {
            let ns = |(a, b)| profile.between(latencies, a, b).expect("a parsed profile has all");
            pairs().map(ns).map(time_of).collect()
        };
        Self {
            nodes,
            links: pairs().map(link).collect(),
            routes: pairs().map(route).collect(),
            memory: table(&profile.memory_ns),
            transfer: table(&profile.transfer_ns),
            pending: Vec::new(),
            broadcasts_done: 0,
        }
    }

    /// The idle latency of a load from the DRAM of `home`.
    pub fn memory(&self, from: usize, home: usize) -> Time {
        self.memory[from * self.nodes + home]
    }

    /// The idle latency of taking a line from a cache of `holder`, asked by way of `via`.
    ///
    /// A profile's figures are for a direct way there and back, so a detour adds its extra links.
    pub fn transfer(&self, from: usize, via: usize, holder: usize) -> Time {
        let both_ways = |a, b| self.memory(a, b).saturating_sub(self.memory(a, a));
        let detour = both_ways(from, via) + both_ways(via, holder);
        self.transfer[from * self.nodes + holder]
            + detour.saturating_sub(both_ways(from, holder)) / 2
    }

    /// Adds a message to the transaction that [`Self::depart`] will send.
    pub fn add(&mut self, from: usize, to: usize, message: Message) {
        self.pending
            .extend(self.routes[from * self.nodes + to].iter().map(|&link| (link, message)));
    }

    /// Probes every node at `now`, and says how long that waits behind earlier broadcasts. More
    /// links do not help, as each node has to answer them all.
    pub fn broadcast(&mut self, now: Time) -> Time {
        let start = self.broadcasts_done.max(now);
        self.broadcasts_done = start + time_of(BROADCAST_NS.value);
        start - now
    }

    /// Sends the transaction at `now`, and says how long it waits behind earlier ones. The time of
    /// its own messages is already part of the idle latency.
    pub fn depart(&mut self, now: Time) -> Time {
        let free = self.pending.iter().map(|&(link, _)| self.links[link].free).max();
        for (link, message) in self.pending.drain(..) {
            let link = &mut self.links[link];
            link.free = link.free.max(now) + link.occupancy[message as usize];
        }
        free.unwrap_or(0).saturating_sub(now)
    }
}
