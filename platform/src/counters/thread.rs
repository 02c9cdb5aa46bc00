//! The counters of one thread.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::marker::PhantomData;
use std::mem;
use std::sync::atomic::{AtomicU64, Ordering};

use super::RawEvent;
use super::counts::{Counts, Estimate, Sample, Tally, Zero};
use super::event::Event;
use super::host::Host;
use super::kernel::{self, Descriptor};
use super::plan::{Plan, Recipe};
use super::software::{self, Software, Tallies};
use crate::NodeId;
use crate::capabilities::{explain_counter_refusal, is_out_of_files, perf_event_paranoid};
use crate::statics::StaticOnce;

const NO_ENCODING: &str = "no event for it is known on this CPU; add a raw event of this name";
const UNKNOWN_EVENT: &str = "this CPU or kernel does not know the event; look it up with `perf \
                             list --details`, and add it as a raw event";
const NO_OFFCORE: &str = "the kernel cannot reach the CPU's offcore registers, as in most virtual \
                          machines; run on bare metal";
const LEFT_NODE: &str =
    "it counts a whole node, and the thread did not stay on one; pin the thread";

/// The counters of the thread that opened them. They count only between `start` and `stop`.
///
/// Starting and stopping take a system call per event, so bracket stretches of a millisecond or
/// more, not single operations. They hold up to 16 file descriptors and one for each raw event, so a
/// hundred threads need more than the usual `ulimit -n`. They cannot change thread:
///
/// ```compile_fail,E0277
/// let counters = numaq_platform::counters::Counters::open(&[]);
/// std::thread::spawn(move || drop(counters));
/// ```
#[derive(Debug)]
pub struct Counters {
    /// Tells these counters' node-wide counts from those of other threads.
    id: u64,
    plan: Plan,
    /// Every event of the plan, opened once however many counters it is part of.
    events: BTreeMap<Event, Result<OpenEvent, String>>,
    /// Why not even cycles can be counted, if so.
    blocker: Option<String>,
    software: Software,
    /// The software totals when the current stretch began. `None` while stopped.
    started: Option<Tallies>,
    /// The software counts of the stretches since the last `take`.
    tallies: Tallies,
    /// The distinct nodes that those stretches began or ended on.
    nodes: Vec<Option<NodeId>>,
    stays_on_thread: PhantomData<*const ()>,
}

impl Counters {
    /// Opens the built-in counters and `extra` for the calling thread, stopped.
    pub fn open(extra: &[RawEvent]) -> Self {
        static HOST: StaticOnce<Host> = StaticOnce::new();
        let read = || Host::read("/".as_ref(), std::env::consts::ARCH);
        match HOST.get().map_or_else(|| read().map(|host| HOST.get_or_init(|| host)), Ok) {
            Ok(host) => Self::open_on(host, perf_event_paranoid(), extra),
            Err(cause) => {
                let (plan, reason) = (Plan::new(&Host::default(), extra), explain(&cause, None));
                let events = plan.events().map(|event| (event, Err(reason.clone()))).collect();
                Self::new(plan, events, Some(reason))
            }
        }
    }

    pub(super) fn open_on(host: &Host, paranoid: Option<i32>, extra: &[RawEvent]) -> Self {
        let (mut plan, mut opened) = (Plan::new(host, extra), BTreeMap::new());
        for event in plan.events().chain([Event::CYCLES]) {
            opened.entry(event).or_insert_with(|| OpenEvent::open(event, host));
        }
        // Every PMU counts cycles, so they tell a missing PMU from an unknown event.
        let blocker = opened[&Event::CYCLES].as_ref().err().map(|cause| explain(cause, paranoid));
        let is_unknown = |event| opened[event].as_ref().err().and_then(why_unknown).is_some();
        if plan.recipes["remote_accesses"].events.iter().any(is_unknown) {
            plan.recipes.extend(plan.spare_remote.take().map(|r| ("remote_accesses".into(), r)));
        }
        let reason = |cause| match why_unknown(&cause) {
            Some(reason) => blocker.clone().unwrap_or_else(|| reason.into()),
            None => explain(&cause, paranoid),
        };
        let events = opened.into_iter().map(|(event, open)| (event, open.map_err(reason)));
        Self::new(plan, events.collect(), blocker)
    }

    fn new(
        plan: Plan,
        events: BTreeMap<Event, Result<OpenEvent, String>>,
        blocker: Option<String>,
    ) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            plan,
            events,
            blocker,
            software: Software::open(),
            started: None,
            tallies: [Ok(0); _],
            nodes: Vec::new(),
            stays_on_thread: PhantomData,
        }
    }

    /// Begins a stretch, which adds to earlier ones. Does nothing if already started.
    pub fn start(&mut self) {
        if self.started.is_none() {
            self.note_node();
            self.started = Some(self.software.read());
            self.set_enabled(true);
        }
    }

    /// Ends a stretch. Does nothing if already stopped.
    pub fn stop(&mut self) {
        let Some(before) = self.started.take() else { return };
        self.set_enabled(false);
        let after = self.software.read();
        for ((tally, before), after) in self.tallies.iter_mut().zip(before).zip(after) {
            *tally = tally.and_then(|sum| Ok(sum + after?.saturating_sub(before?)));
        }
        self.note_node();
    }

    /// Returns what was counted since the last call, and begins again from zero. Counters that are
    /// started stay so.
    pub fn take(&mut self) -> Counts {
        let was_started = self.started.is_some();
        self.stop();
        let estimates: BTreeMap<_, _> = (self.events.iter_mut())
            .map(|(&event, open)| (event, attempt(open, OpenEvent::take)))
            .collect();
        let recipes = self.plan.recipes.iter();
        let hardware = recipes.map(|(name, recipe)| (name.clone(), self.tally(recipe, &estimates)));
        let hardware = hardware.collect();
        let loads_only = self.plan.recipes.iter().filter(|(_, recipe)| recipe.loads_only);
        let tallies = mem::replace(&mut self.tallies, [Ok(0); _]);
        let counts = Counts {
            hardware,
            software: software::NAMES.into_iter().map(String::from).zip(tallies).collect(),
            loads_only: loads_only.map(|(name, _)| name.clone()).collect(),
            caveats: if self.blocker.is_none() { self.plan.caveats.clone() } else { Vec::new() },
        };
        self.nodes.clear();
        if was_started {
            self.start();
        }
        counts
    }

    fn tally(
        &self,
        recipe: &Recipe,
        estimates: &BTreeMap<Event, Result<Estimate, String>>,
    ) -> Result<Tally, String> {
        if recipe.events.is_empty() {
            return Err(self.blocker.as_deref().unwrap_or(NO_ENCODING).into());
        }
        let parts = recipe.events.iter().map(|event| estimates[event].clone());
        let parts = parts.collect::<Result<_, _>>()?;
        match self.nodes[..] {
            _ if !recipe.node_wide => Ok(Tally::Threads(parts)),
            [] => Ok(Tally::Nodes(BTreeMap::new())),
            [Some(node)] => Ok(Tally::Nodes([((node, self.id), parts)].into())),
            _ => Err(LEFT_NODE.into()),
        }
    }

    fn set_enabled(&mut self, enabled: bool) {
        for event in self.events.values_mut().filter(|event| event.is_ok()) {
            // A failure stays in `event`, for the report.
            let _ = attempt(event, |open| open.set_enabled(enabled));
        }
    }

    fn note_node(&mut self) {
        let node = kernel::current_node();
        if !self.nodes.contains(&node) {
            self.nodes.push(node);
        }
    }
}

/// Runs `action` on an open event. A failure closes it for good, as its count is then in doubt.
fn attempt<T>(
    event: &mut Result<OpenEvent, String>,
    action: impl FnOnce(&mut OpenEvent) -> io::Result<T>,
) -> Result<T, String> {
    action(event.as_mut().map_err(|reason| reason.clone())?).map_err(|cause| {
        let reason = format!("the counter failed after it was opened: {cause}; open it again");
        *event = Err(reason.clone());
        reason
    })
}

fn explain(cause: &io::Error, paranoid: Option<i32>) -> String {
    let (reason, remedy) = explain_counter_refusal(cause, paranoid);
    format!("{reason}; {remedy}")
}

/// The reason and the remedy, if the kernel refuses this one event and might count others.
fn why_unknown(cause: &io::Error) -> Option<&'static str> {
    const ENXIO: i32 = 6;
    match cause.kind() {
        // See `x86_pmu_extra_regs` in Linux.
        _ if cause.raw_os_error() == Some(ENXIO) => Some(NO_OFFCORE),
        ErrorKind::NotFound | ErrorKind::InvalidInput | ErrorKind::Unsupported => {
            Some(UNKNOWN_EVENT)
        }
        _ => None,
    }
}

#[derive(Debug)]
struct OpenEvent {
    /// One for each kind of core that has it, with the totals at the last `take`. Never empty.
    descriptors: Vec<(Descriptor, Sample)>,
    zero: Zero,
}

impl OpenEvent {
    fn open(event: Event, host: &Host) -> io::Result<Self> {
        let (mut descriptors, mut refusal) = (Vec::new(), None);
        for event in event.per_pmu(host) {
            match Descriptor::open(event) {
                Ok(descriptor) => descriptors.push((descriptor, Sample::default())),
                Err(cause) if is_out_of_files(&cause) => return Err(cause),
                Err(cause) => refusal = Some(cause),
            }
        }
        match refusal {
            Some(cause) if descriptors.is_empty() => Err(cause),
            _ => Ok(Self { descriptors, zero: event.zero(host) }),
        }
    }

    fn set_enabled(&mut self, enabled: bool) -> io::Result<()> {
        self.descriptors.iter_mut().try_for_each(|(descriptor, _)| descriptor.set_enabled(enabled))
    }

    fn take(&mut self) -> io::Result<Estimate> {
        // Each kind of core is enabled throughout but runs only while the thread is on it. Scaling
        // them one by one would count the stretch once per kind.
        let mut sum = Sample::default();
        for (descriptor, last) in &mut self.descriptors {
            let now = descriptor.read()?;
            sum.count += now.count.saturating_sub(last.count);
            sum.running += now.running.saturating_sub(last.running);
            sum.enabled = sum.enabled.max(now.enabled.saturating_sub(last.enabled));
            *last = now;
        }
        if sum.count > 0 {
            self.zero = Zero::True;
        }
        Ok(Estimate::new(sum, self.zero))
    }
}
