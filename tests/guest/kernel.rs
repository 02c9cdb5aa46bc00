//! The kernel's own answers.
#![allow(unsafe_code)]

use std::collections::BTreeSet;
use std::fs::read_to_string;
use std::ops::Range;

const NODES: &str = "/sys/devices/system/node";

/// The node of each page of `bytes`.
pub fn nodes_of(bytes: Range<usize>) -> Vec<u32> {
    let pages: Vec<usize> = bytes.step_by(numaq_platform::page_size()).collect();
    let (mut nodes, no_targets) = (vec![-1i32; pages.len()], std::ptr::null::<i32>());
    // SAFETY: both arrays have that length, and without targets nothing is moved.
    let result = unsafe {
        libc::syscall(
            libc::SYS_move_pages,
            0,
            pages.len(),
            pages.as_ptr(),
            no_targets,
            nodes.as_mut_ptr(),
            0,
        )
    };
    assert_eq!(result, 0);
    nodes.into_iter().map(|node| node.try_into().expect("the page is resident")).collect()
}

pub fn running_on() -> u32 {
    // SAFETY: it has no preconditions.
    unsafe { libc::sched_getcpu() }.try_into().unwrap()
}

/// Parses a list such as `0-2,5`.
fn list(text: &str) -> BTreeSet<u32> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        first.parse().unwrap()..=last.parse().unwrap()
    };
    text.trim().split_terminator(',').flat_map(range).collect()
}

/// The process's allowed `Cpus` or `Mems`.
pub fn allowed(kind: &str) -> BTreeSet<u32> {
    let (status, name) =
        (read_to_string("/proc/self/status").unwrap(), format!("{kind}_allowed_list:"));
    list(status.lines().find_map(|line| line.strip_prefix(&name)).unwrap())
}

/// The allowed node with memory that is nearest to `cpu`.
pub fn nearest_memory(cpu: u32) -> u32 {
    let read = |file: String| read_to_string(format!("{NODES}/{file}")).unwrap();
    let online = list(&read("online".into()));
    let own = online.iter().find(|node| list(&read(format!("node{node}/cpulist"))).contains(&cpu));
    let distances = read(format!("node{}/distance", own.unwrap()));
    let distances = distances.split_whitespace().map(|distance| distance.parse::<u32>().unwrap());
    distances.zip(online).filter(|(_, node)| allowed("Mems").contains(node)).min().unwrap().1
}

pub fn memory_of(node: u32) -> usize {
    let info = read_to_string(format!("{NODES}/node{node}/meminfo")).unwrap();
    let total = info.lines().find(|line| line.contains("MemTotal")).unwrap();
    1024 * total.split_whitespace().nth(3).unwrap().parse::<usize>().unwrap()
}
