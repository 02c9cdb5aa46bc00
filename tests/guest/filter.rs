//! A seccomp filter like Docker's default one.

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

/// Runs `work` on a thread for which, as for all that it starts, the NUMA calls fail with EPERM.
pub fn without_numa_calls<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let calls =
        [libc::SYS_mbind, libc::SYS_set_mempolicy, libc::SYS_get_mempolicy, libc::SYS_move_pages];
    let (rules, refuse) =
        (calls.map(|call| (call, Vec::new())), SeccompAction::Errno(libc::EPERM as u32));
    let architecture = std::env::consts::ARCH.try_into().unwrap();
    let filter =
        SeccompFilter::new(rules.into(), SeccompAction::Allow, refuse, architecture).unwrap();
    let program = BpfProgram::try_from(filter).unwrap();
    let filtered = || {
        seccompiler::apply_filter(&program).unwrap();
        work()
    };
    std::thread::scope(|scope| scope.spawn(filtered).join().unwrap())
}
