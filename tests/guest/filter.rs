//! A seccomp filter like Docker's default one.

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

/// Makes the NUMA calls fail with EPERM.
pub fn program() -> BpfProgram {
    let calls =
        [libc::SYS_mbind, libc::SYS_set_mempolicy, libc::SYS_get_mempolicy, libc::SYS_move_pages];
    let (rules, refuse) =
        (calls.map(|call| (call, Vec::new())), SeccompAction::Errno(libc::EPERM as u32));
    let architecture = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(rules.into(), SeccompAction::Allow, refuse, architecture);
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
