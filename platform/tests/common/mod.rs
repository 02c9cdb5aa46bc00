//! What several test files need from Linux.
#![allow(dead_code, unsafe_code)]

use std::process::Command;
use std::{env, fs, thread};

use numaq_platform::{Home, Placement, Region, Topology, page_size};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

/// Runs the calling test again, alone in a child process with `variables` set, where `body` runs.
pub fn in_child(variables: &[(&str, &str)], body: impl FnOnce()) {
    const MARK: &str = "NUMAQ_TEST_CHILD";
    if env::var_os(MARK).is_some() {
        return body();
    }
    let output = Command::new(env::current_exe().unwrap())
        .args([thread::current().name().unwrap(), "--exact", "--nocapture"])
        .env(MARK, "1")
        .envs(variables.iter().copied())
        .output()
        .unwrap();
    let [out, err] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    // Pass on what `skip` said.
    err.lines().filter(|line| line.starts_with("skipped")).for_each(say);
    assert!(output.status.success() && out.contains("1 passed"), "{}\n{out}{err}", output.status);
}

/// Like [`in_child`], where hwloc is told that CPUs 0 and 1 are on two nodes. On one node nothing is bound.
pub fn on_two_nodes(body: impl FnOnce()) {
    let cpus = [0, 1].map(numaq_platform::CpuId);
    let has_both = || Topology::discover().unwrap().restrict_to_cpus(&cpus).is_ok();
    if !(env::var_os("HWLOC_SYNTHETIC").is_some() || cfg!(feature = "hwloc") && has_both()) {
        return skip("it needs hwloc, and CPUs 0 and 1");
    }
    in_child(&[("HWLOC_SYNTHETIC", "pack:2 numa:1 pu:1"), ("HWLOC_THISSYSTEM", "1")], body);
}

/// Makes `calls` fail with `errno` on this thread and those that it starts.
pub fn refuse(calls: &[libc::c_long], errno: i32) {
    filter(calls, SeccompAction::Errno(errno as u32));
}

pub fn filter(calls: &[libc::c_long], refusal: SeccompAction) {
    let rules = calls.iter().map(|&call| (call, Vec::new())).collect();
    let arch = env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, refusal, arch).unwrap();
    seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
}

/// Says that a test did not run, past the harness's capture of output.
pub fn skip(why: &str) {
    say(&format!("skipped {}: {why}", thread::current().name().unwrap()));
}

fn say(line: &str) {
    use std::io::Write;
    std::io::stderr().write_all(format!("{line}\n").as_bytes()).unwrap();
}

pub fn home() -> Home {
    Home::new(&Topology::discover().unwrap(), 0, Placement::Local, false).unwrap()
}

/// A committed region that huge pages never back, so that its pages can be counted.
pub fn small_pages(pages: usize, home: &Home) -> Region {
    let region = Region::reserve(pages * page_size(), 1, home).unwrap();
    // SAFETY: the setting changes only which size of page this process gets.
    assert_eq!(unsafe { libc::prctl(libc::PR_SET_THP_DISABLE, 1usize, 0usize, 0usize, 0usize) }, 0);
    region.commit(region.reserved()).unwrap();
    region
}

/// Touches the given pages of a region to which the test holds no references.
pub fn touch(region: &Region, pages: std::ops::Range<usize>) {
    // SAFETY: the tests use a region's bytes from one thread, and never by reference.
    unsafe { region.touch(pages.start * page_size()..pages.end * page_size()).unwrap() };
}

pub fn resident(region: &Region) -> usize {
    region.resident_pages().unwrap().iter().map(|(_, pages)| pages).sum()
}

/// The calling thread's affinity mask, in the kernel's words.
pub fn allowed_cpus() -> String {
    let status = fs::read_to_string("/proc/thread-self/status").unwrap();
    status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap().trim().into()
}
