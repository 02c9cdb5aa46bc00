//! The sizes of pages.

use std::fs::File;
use std::io::Read;

pub(crate) fn page_size() -> usize {
    // SAFETY: the call has no preconditions, and cannot fail for this name.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// The size of a transparent huge page, if the kernel has them. It does not allocate.
pub(crate) fn huge_page_size() -> Option<usize> {
    let mut text = [0; 32];
    let path = "/sys/kernel/mm/transparent_hugepage/hpage_pmd_size";
    let len = super::uncancellable(|| File::open(path)?.read(&mut text)).ok()?;
    str::from_utf8(&text[..len]).ok()?.trim().parse().ok()
}
