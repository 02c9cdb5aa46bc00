//! The machine's domains, and pinning to them.

use numaq::Topology;
use numaq_platform::statics::StaticOnce;
use numaq_platform::{confine_current_thread, uncancellable};

use crate::heap;
use crate::pointer::give;
use crate::status::{Failure, Status, call};

/// The machine, as of the first call. Reading it once gives a domain one number for the whole
/// process, even after the main thread has been pinned.
pub(crate) fn topology() -> Result<&'static Topology, Failure> {
    static TOPOLOGY: StaticOnce<Topology> = StaticOnce::new();
    if let Some(topology) = TOPOLOGY.get() {
        return Ok(topology);
    }
    heap::check_margin()?;
    let topology = uncancellable(Topology::discover)
        .map_err(|error| Failure::new(Status::NUMAQ_SYSTEM, error))?;
    Ok(TOPOLOGY.get_or_init(|| topology))
}

/// The entry for a `domain` that the caller has named.
pub(crate) fn pick<T>(all: &[T], domain: usize) -> Result<&T, Failure> {
    all.get(domain).ok_or_else(|| {
        let text = format_args!("invalid `domain`: {domain} is not below {}", all.len());
        Failure::new(Status::NUMAQ_INVALID, text)
    })
}

/// Sets `*count` to the number of domains, which is at least 1. A domain is the CPUs of one NUMA
/// node that the process may use. They are numbered from 0, in the order of their nodes.
///
/// The machine is read once, by the first call that counts domains, pins a thread, or makes a queue
/// or a channel.
///
/// Gives: NUMAQ_OK, NUMAQ_INVALID, NUMAQ_NO_MEMORY or NUMAQ_SYSTEM.
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_domain_count(count: *mut usize) -> Status {
    // SAFETY: the caller passes the pointer valid or null.
    call(|| unsafe { give(count, "count", || Ok(topology()?.domains().len())) })
}

/// Lets the calling thread run on the CPUs of one domain, and on no other. Its pushes and pops then
/// prefer that domain's memory. Threads that it starts afterwards inherit its CPUs.
///
/// Gives: NUMAQ_OK, NUMAQ_INVALID, NUMAQ_NO_MEMORY or NUMAQ_SYSTEM.
/// Threads: any, at any time. Its handles follow it.
#[unsafe(no_mangle)]
pub extern "C" fn numaq_pin_thread(domain: usize) -> Status {
    call(|| {
        let chosen = pick(topology()?.domains(), domain)?;
        heap::check_margin()?;
        uncancellable(|| confine_current_thread(chosen.cpus()))
            .map_err(|error| Failure::new(Status::NUMAQ_SYSTEM, error))
    })
}
