//! A seccomp filter like Docker's default one.

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

/// Makes the NUMA calls fail with EPERM.
pub fn program() -> BpfProgram {
    let calls =
        [libc::SYS_mbind, libc::SYS_set_mempolicy, libc::SYS_get_mempolicy, libc::SYS_move_pages];
    answering(&calls, SeccompAction::Errno(libc::EPERM as u32))
}

/// Gives these `calls` this `answer`.
pub fn answering(calls: &[libc::c_long], answer: SeccompAction) -> BpfProgram {
    let rules = calls.iter().map(|&call| (call, Vec::new())).collect();
    let architecture = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, answer, architecture);
    filter.unwrap().try_into().unwrap()
}

/// Runs `work` on a thread that has the filter, as have all that it starts.
pub fn without_numa_calls<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let filtered = || {
        seccompiler::apply_filter(&program()).unwrap();
        work()
    };
    std::thread::scope(|scope| scope.spawn(filtered).join().unwrap())
}
