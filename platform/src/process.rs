//! Which CPUs are the process's. The kernel keeps a mask only for each thread, so this goes by the main
//! thread's, and must tell a pin of that one thread from a move of them all.

use crate::statics::{StaticGuard, StaticMutex};
use crate::{CpuId, PinError, os};

/// Both lists are ascending, and empty until the first look.
#[derive(Default)]
struct Seen {
    /// The main thread's mask at the last look.
    main: Vec<CpuId>,
    /// The same, or if that thread is pinned, the mask that it had before.
    unpinned: Vec<CpuId>,
}

static SEEN: StaticMutex<Seen> = StaticMutex::new(Seen { main: Vec::new(), unpinned: Vec::new() });

/// Brings what is known up to date. It gives `None` where threads have no masks.
fn look() -> Option<StaticGuard<'static, Seen>> {
    // Asking takes the loader's lock, whose holder may be about to make a queue.
    let is_first = SEEN.lock().main.is_empty();
    let openmp = if is_first { os::openmp_cpus() } else { Vec::new() };
    let mut seen = SEEN.lock();
    let main = os::affinity(std::process::id()).ok()?;
    if seen.main.is_empty() {
        seen.unpinned = before_first_look(&main, openmp);
    } else if main != seen.main && (main.len() > 1 || with_all_threads(&main) == main) {
        seen.unpinned.clone_from(&main);
    }
    seen.main = main;
    Some(seen)
}

/// The CPUs that the process was started with if its `main` thread seems to have been pinned since, and
/// otherwise that thread's.
fn before_first_look(main: &[CpuId], openmp: Vec<CpuId>) -> Vec<CpuId> {
    let is_pinned = main.len() == 1 || main.iter().all(|cpu| openmp.contains(cpu));
    match os::starting_cpus().filter(|_| is_pinned) {
        Some(start) => within_cpuset(union(start, openmp), main),
        None => main.into(),
    }
}

/// Those of the `main` thread's `earlier` CPUs that the cpuset still has, or else its present ones.
fn within_cpuset(mut earlier: Vec<CpuId>, main: &[CpuId]) -> Vec<CpuId> {
    // Asking takes a thread, and a call that a filter may kill for.
    if earlier != main
        && !os::is_filtered()
        && let Ok(cpuset) = os::cpuset()
    {
        earlier.retain(|cpu| cpuset.contains(cpu));
    }
    if earlier.is_empty() { main.into() } else { earlier }
}

/// Those of the process's CPUs that the cpuset has now. A pinned main thread's mask does not show it shrink.
pub(crate) fn cpus_in_cpuset() -> Option<Vec<CpuId>> {
    let main = look()?.main.clone();
    Some(within_cpuset(cpus()?, &main))
}

/// The `cpus`, and those on which any thread may run.
fn with_all_threads(cpus: &[CpuId]) -> Vec<CpuId> {
    union(cpus.into(), os::thread_ids().into_iter().flat_map(os::affinity).flatten())
}

fn union(mut cpus: Vec<CpuId>, more: impl IntoIterator<Item = CpuId>) -> Vec<CpuId> {
    cpus.extend(more);
    cpus.sort_unstable();
    cpus.dedup();
    cpus
}

/// Has the main thread `pin` itself to `cpu`, which leaves the process's CPUs as they are.
pub(crate) fn pin_main_thread(
    cpu: CpuId,
    pin: impl FnOnce(CpuId) -> Result<(), PinError>,
) -> Result<(), PinError> {
    let seen = look();
    pin(cpu)?;
    if let Some(mut seen) = seen {
        seen.main = vec![cpu];
    }
    Ok(())
}

/// The main thread's CPUs, ascending. If it is pinned, they are those that it had before.
pub(crate) fn unpinned_cpus() -> Option<Vec<CpuId>> {
    look().map(|seen| seen.unpinned.clone())
}

/// The process's CPUs, ascending.
pub(crate) fn cpus() -> Option<Vec<CpuId>> {
    // A process that starts on one CPU may have pinned its threads to others.
    unpinned_cpus().map(|cpus| if cpus.len() == 1 { with_all_threads(&cpus) } else { cpus })
}
