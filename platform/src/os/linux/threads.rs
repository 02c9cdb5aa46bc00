//! Threads and their CPUs.

use std::ffi::{CStr, c_int, c_long, c_void};
use std::mem::{MaybeUninit, transmute};
use std::sync::OnceLock;
use std::{fs, io, ptr};

use super::check;
use super::mask::Mask;
use crate::CpuId;

/// The stack of a scratch thread, which also holds the program's thread-locals. It is the standard
/// library's size: the C library's is larger, and under `mlockall` all of it would be resident.
const SCRATCH_STACK: usize = 2 << 20;

static STARTING_MASK: OnceLock<Mask> = OnceLock::new();

/// Runs as the program is loaded. Later, a main thread that has pinned itself cannot be told from
/// a process that was started under `taskset`.
#[used]
// SAFETY: the section holds pointers to C functions. This one makes two system calls and sets a
// static, for which no runtime is needed.
#[unsafe(link_section = ".init_array")]
static RECORD_STARTING_MASK: extern "C" fn() = {
    extern "C" fn record() {
        if let Ok(mask) = mask_of(std::process::id()) {
            let _ = STARTING_MASK.set(mask);
        }
    }
    record
};

#[inline]
pub(crate) fn current_cpu() -> Option<CpuId> {
    // SAFETY: the call has no preconditions.
    u32::try_from(unsafe { libc::sched_getcpu() }).ok().map(CpuId)
}

pub(crate) fn is_main_thread() -> bool {
    // SAFETY: the call has no preconditions.
    unsafe { libc::syscall(libc::SYS_gettid) == std::process::id() as c_long }
}

/// The threads of this process, or none without `/proc`.
pub(crate) fn thread_ids() -> Vec<u32> {
    let tasks = fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
    tasks.filter_map(|task| task.file_name().to_str()?.parse().ok()).collect()
}

fn mask_of(thread: u32) -> io::Result<Mask> {
    let mut mask = Mask::EMPTY;
    // SAFETY: the kernel writes at most the given size, which is that of `mask`.
    check(unsafe {
        let (bytes, words) = (size_of_val(&mask.0), mask.0.as_mut_ptr());
        libc::syscall(libc::SYS_sched_getaffinity, thread as c_long, bytes, words)
    })?;
    Ok(mask)
}

fn set_mask(mask: &Mask) -> io::Result<()> {
    let (caller, bytes) = (0 as c_long, size_of_val(&mask.0));
    // SAFETY: the kernel reads at most the given size, which is that of `mask`.
    check(unsafe { libc::syscall(libc::SYS_sched_setaffinity, caller, bytes, mask.0.as_ptr()) })
}

/// The CPUs on which a thread may run, ascending. Thread 0 is the caller.
pub(crate) fn affinity(thread: u32) -> io::Result<Vec<CpuId>> {
    Ok(mask_of(thread)?.ids().map(CpuId).collect())
}

/// Whether every CPU on which the caller may run passes `test`. It does not allocate.
pub(crate) fn runs_only_on(test: impl Fn(CpuId) -> bool) -> bool {
    mask_of(0).is_ok_and(|mask| mask.ids().map(CpuId).all(test))
}

/// Confines the calling thread to `cpus`. It does not allocate.
pub(crate) fn set_affinity(cpus: impl IntoIterator<Item = CpuId>) -> io::Result<()> {
    set_mask(&Mask::of(cpus.into_iter().map(|cpu| cpu.0))?)
}

/// The main thread's CPUs when the program was loaded, ascending.
pub(crate) fn starting_cpus() -> Option<Vec<CpuId>> {
    Some(STARTING_MASK.get()?.ids().map(CpuId).collect())
}

/// The CPUs of GNU OpenMP's places, if it binds threads. It pins the main thread before
/// [`STARTING_MASK`] is recorded. LLVM's runtime does not, and would pin the caller if it were asked.
pub(crate) fn openmp_cpus() -> Vec<CpuId> {
    type CountPlaces = extern "C" fn() -> c_int;
    type CountCpus = extern "C" fn(c_int) -> c_int;
    type ListCpus = unsafe extern "C" fn(c_int, *mut c_int);
    // SAFETY: the name ends in a NUL.
    let find = |name: &CStr| unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
    let calls =
        [c"omp_get_num_places", c"omp_get_place_num_procs", c"omp_get_place_proc_ids"].map(find);
    if calls.contains(&ptr::null_mut()) || !find(c"kmp_get_blocktime").is_null() {
        return Vec::new();
    }
    // SAFETY: the OpenMP standard gives these functions those types.
    let (count_places, count_cpus, list_cpus) = unsafe {
        (
            transmute::<*mut c_void, CountPlaces>(calls[0]),
            transmute::<*mut c_void, CountCpus>(calls[1]),
            transmute::<*mut c_void, ListCpus>(calls[2]),
        )
    };
    let cpus_of = |place| {
        let mut ids = vec![0; count_cpus(place).max(0) as usize];
        // SAFETY: it writes as many ids as it has just counted, and places never change.
        unsafe { list_cpus(place, ids.as_mut_ptr()) };
        ids.into_iter().map(|id| CpuId(id as u32))
    };
    (0..count_places()).flat_map(cpus_of).collect()
}

/// The CPUs to which the cpuset lets a thread be pinned, ascending. It asks for all of them on
/// another thread, and sees which the kernel grants.
pub(crate) fn cpuset() -> io::Result<Vec<CpuId>> {
    on_scratch_thread(|| set_mask(&Mask::FULL).and_then(|()| affinity(0)))?
}

/// Runs `job` on a short-lived thread, whose affinity it may change without harm to the caller.
/// A panic in it aborts. Unlike `std::thread`, this gives an error when the heap is exhausted.
pub(crate) fn on_scratch_thread<T: Send>(job: impl FnOnce() -> T + Send) -> io::Result<T> {
    type Start<'a> = &'a mut (dyn FnMut() + Send);
    extern "C" fn run(start: *mut c_void) -> *mut c_void {
        // SAFETY: this points to the `start` below, which is left alone until the join.
        unsafe { (*start.cast::<Start>())() };
        ptr::null_mut()
    }
    let (mut job, mut result) = (Some(job), None);
    let mut start: Start = &mut || result = job.take().map(|job| job());
    let (mut thread, mut attributes) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    // SAFETY: the attributes are initialised first, which cannot fail on Linux. The job and its
    // result are `Send`, and the thread is joined before what it borrows goes out of scope.
    let code = unsafe {
        let (attributes, start) = (attributes.as_mut_ptr(), (&raw mut start).cast());
        libc::pthread_attr_init(attributes);
        libc::pthread_attr_setstacksize(attributes, SCRATCH_STACK);
        let code = libc::pthread_create(thread.as_mut_ptr(), attributes, run, start);
        libc::pthread_attr_destroy(attributes);
        let join = || libc::pthread_join(thread.assume_init(), ptr::null_mut());
        if code == 0 && super::uncancellable(join) != 0 {
            std::process::abort();
        }
        code
    };
    result.ok_or(io::Error::from_raw_os_error(code))
}

/// Has every later `fork` call `before`, and then in both processes `after`.
#[cfg(feature = "hwloc")]
pub(crate) fn around_forks(before: extern "C" fn(), after: extern "C" fn()) {
    // SAFETY: the handlers are safe functions, and the C library forgets them if this one is unloaded.
    unsafe { libc::pthread_atfork(Some(before), Some(after), Some(after)) };
}
