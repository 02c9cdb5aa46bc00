//! Which CPUs are the process's. The kernel keeps a mask only for each thread, so this goes by the main
//! thread's, and must tell a pin of that one thread from a move of them all.

use crate::statics::StaticMutex;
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

impl Seen {
    fn look(&mut self) -> Option<&[CpuId]> {
        let main = os::affinity(std::process::id()).ok()?;
        if self.main.is_empty() {
            self.unpinned = before_first_look(&main).unwrap_or_else(|| main.clone());
        } else if main != self.main && (main.len() > 1 || with_all_threads(&main) == main) {
            self.unpinned.clone_from(&main);
        }
        self.main = main;
        Some(&self.unpinned)
    }
}

/// The CPUs that the process was started with, if its `main` thread seems to have been pinned since.
fn before_first_look(main: &[CpuId]) -> Option<Vec<CpuId>> {
    let start = os::starting_cpus().filter(|start| main.len() == 1 || start == main)?;
    let mut cpus = union(start, os::openmp_cpus());
    // A cpuset that has shrunk looks like a pin. Asking takes a call that a filter may kill.
    if cpus != main
        && !os::is_filtered()
        && let Ok(cpuset) = os::cpuset()
    {
        cpus.retain(|cpu| cpuset.contains(cpu));
    }
    Some(union(cpus, main.iter().copied()))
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
    let mut seen = SEEN.lock();
    let is_known = seen.look().is_some();
    pin(cpu)?;
    if is_known {
        seen.main = vec![cpu];
    }
    Ok(())
}

/// The main thread's CPUs, ascending. If it is pinned, they are those that it had before.
pub(crate) fn unpinned_cpus() -> Option<Vec<CpuId>> {
    SEEN.lock().look().map(Vec::from)
}

/// The process's CPUs, ascending.
pub(crate) fn cpus() -> Option<Vec<CpuId>> {
    // A process that starts on one CPU may have pinned its threads to others.
    unpinned_cpus().map(|cpus| if cpus.len() == 1 { with_all_threads(&cpus) } else { cpus })
}
