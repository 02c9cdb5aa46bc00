//! The machine's domains, and pinning to them.

use numaq::Topology;
use numaq_platform::confine_current_thread;
use numaq_platform::statics::StaticOnce;

use crate::heap;
use crate::pointer::required;
use crate::status::{Failure, Status, call};

/// The machine, as of the first call. Reading it once gives a domain one number for the whole
/// process, even after the main thread has been pinned.
pub(crate) fn topology() -> Result<&'static Topology, Failure> {
    static TOPOLOGY: StaticOnce<Topology> = StaticOnce::new();
    if let Some(topology) = TOPOLOGY.get() {
        return Ok(topology);
    }
    heap::check_margin()?;
    let topology =
        Topology::discover().map_err(|error| Failure::new(Status::NUMAQ_SYSTEM, error))?;
    Ok(TOPOLOGY.get_or_init(|| topology))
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
    call(|| {
        let (count, domains) = (required(count, "count")?, topology()?.domains());
        // SAFETY: it is not null, so the caller lets it be written.
        unsafe { count.write(domains.len()) };
        Ok(())
    })
}

/// Lets the calling thread run on the CPUs of one domain, and on no other. Its pushes and pops then
/// prefer that domain's memory. Threads that it starts afterwards inherit its CPUs.
///
/// Gives: NUMAQ_OK, NUMAQ_INVALID, NUMAQ_NO_MEMORY or NUMAQ_SYSTEM.
/// Threads: any, at any time. Its handles follow it.
#[unsafe(no_mangle)]
pub extern "C" fn numaq_pin_thread(domain: usize) -> Status {
    call(|| {
        let domains = topology()?.domains();
        let Some(chosen) = domains.get(domain) else {
            let text = format_args!("invalid `domain`: {domain} is not below {}", domains.len());
            return Err(Failure::new(Status::NUMAQ_INVALID, text));
        };
        heap::check_margin()?;
        confine_current_thread(chosen.cpus())
            .map_err(|error| Failure::new(Status::NUMAQ_SYSTEM, error))
    })
}
