//! The CPU time that the process's control groups allow.

use std::fs;
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, Instant};

use crate::statics::StaticMutex;

/// Reading the quota opens several files, which takes longer than making a small queue. So it is
/// read at most this many times in a [`WINDOW`], and further calls get the last answer.
const READS_PER_WINDOW: u32 = 16;
/// The scheduler's usual period. A longer one would let a burst of calls see an older quota.
const WINDOW: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Quota {
    /// No mount shows the process's group.
    Unknown,
    Unlimited,
    Cpus(f64),
}

/// The tightest quota on the process's group and those above it.
pub(crate) fn cpu_quota() -> Quota {
    struct Recent {
        since: Instant,
        reads: u32,
        quota: Quota,
    }
    static RECENT: StaticMutex<Option<Recent>> = StaticMutex::new(None);

    if !cfg!(target_os = "linux") {
        return Quota::Unlimited;
    }
    let mut recent = RECENT.lock();
    recent.take_if(|recent| recent.since.elapsed() > WINDOW);
    let fresh = || Recent { since: Instant::now(), reads: 0, quota: Quota::Unknown };
    let recent = recent.get_or_insert_with(fresh);
    if recent.reads < READS_PER_WINDOW {
        recent.quota = read_quota();
        recent.reads += 1;
    }
    recent.quota
}

fn read_quota() -> Quota {
    // The list of mounts is long and a search longer, so the groups are kept until the process moves.
    static FOUND: StaticMutex<(String, Vec<Group>)> = StaticMutex::new((String::new(), Vec::new()));
    let mut found = FOUND.lock();
    let membership = read("/proc/self/cgroup");
    if found.0 != membership {
        let mountinfo = read("/proc/self/mountinfo");
        found.1 = groups(&mounts(&mountinfo), &membership, std::process::id());
        // A list that could not be read is tried again.
        found.0 = if mountinfo.is_empty() { String::new() } else { membership };
    }
    tightest(&found.1)
}

/// The text of a file, which is empty if it cannot be read.
fn read(path: impl AsRef<Path>) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

#[derive(Clone, Copy, PartialEq)]
enum Version {
    One,
    Two,
}

/// Where a hierarchy of groups that can have quotas is mounted.
struct Mount {
    version: Version,
    /// The group that appears at `directory`. A container often sees only its own. It starts with
    /// `/..` if it is outside the process's cgroup namespace.
    top: PathBuf,
    directory: PathBuf,
}

/// The process's group, or one above it.
struct Group {
    version: Version,
    directory: PathBuf,
}

fn has_cpu(controllers: &str) -> bool {
    controllers.split(',').any(|controller| controller == "cpu")
}

/// The mounts in `mountinfo`, and the conventional one, since a sandbox may not list it.
fn mounts(mountinfo: &str) -> Vec<Mount> {
    let parse = |line: &str| {
        let (mount, filesystem) = line.split_once(" - ")?;
        let version = match filesystem.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => Version::Two,
            ["cgroup", _, options] if has_cpu(options) => Version::One,
            _ => return None,
        };
        let unescape = |path: &str| path.replace(r"\040", " ").replace(r"\134", r"\").into();
        let mut paths = mount.split(' ').skip(3).map(unescape);
        Some(Mount { version, top: paths.next()?, directory: paths.next()? })
    };
    let mut mounts =
        vec![Mount { version: Version::Two, top: "/".into(), directory: "/sys/fs/cgroup".into() }];
    for mount in mountinfo.lines().filter_map(parse) {
        // A later mount hides an earlier one.
        mounts.retain(|earlier| earlier.directory != mount.directory);
        mounts.push(mount);
    }
    mounts
}

/// The groups that can limit process `pid`, as far as `mounts` show them. `membership` has a line
/// `ID:CONTROLLERS:GROUP` for each hierarchy.
fn groups(mounts: &[Mount], membership: &str, pid: u32) -> Vec<Group> {
    let lines = || membership.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
    // Version 2 has the CPU controller only if no hierarchy of version 1 does.
    let one = lines().find(|line| has_cpu(line.0)).map(|line| (Version::One, line.1));
    let two = lines().find(|line| line.0.is_empty()).map(|line| (Version::Two, line.1));
    let Some((version, group)) = one.or(two) else { return Vec::new() };
    let mut groups = Vec::new();
    for mount in mounts.iter().filter(|mount| mount.version == version) {
        let own = mount.locate(Path::new(group), pid);
        let levels = own.iter().flat_map(|own| own.ancestors());
        let shown = levels.take_while(|level| level.starts_with(&mount.directory));
        groups.extend(shown.map(|level| Group { version, directory: level.into() }));
    }
    groups
}

impl Mount {
    /// The directory of `group`, to which process `pid` belongs, if it is under this mount.
    fn locate(&self, group: &Path, pid: u32) -> Option<PathBuf> {
        let ((top_ups, top), (group_ups, group)) = (split_ups(&self.top), split_ups(group));
        let (unnamed, rest) = (top_ups.checked_sub(group_ups)?, group.strip_prefix(top).ok()?);
        let threads = if self.version == Version::One { "tasks" } else { "cgroup.threads" };
        if unnamed == 0 {
            let own = self.directory.join(rest);
            return own.join("cgroup.procs").exists().then_some(own);
        }
        // A cgroup namespace hides the names of the levels above its root, but not their number.
        let mut roots = vec![self.directory.clone()];
        for _ in 0..unnamed {
            let entries = roots.iter().flat_map(fs::read_dir).flatten().flatten();
            let folders = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
            roots = folders.map(|entry| entry.path()).collect();
        }
        let has_pid =
            |own: &PathBuf| read(own.join(threads)).lines().any(|id| id.parse() == Ok(pid));
        roots.into_iter().map(|root| root.join(rest)).find(has_pid)
    }
}

/// How many levels `group` first goes up, and the way down from there.
fn split_ups(group: &Path) -> (usize, PathBuf) {
    let ups = group.components().filter(|&part| part == Component::ParentDir).count();
    (ups, group.components().filter(|part| matches!(part, Component::Normal(_))).collect())
}

fn tightest(groups: &[Group]) -> Quota {
    let quotas = groups.iter().filter_map(|group| quota_in(&group.directory, group.version));
    match quotas.reduce(f64::min) {
        Some(cpus) => Quota::Cpus(cpus),
        None if groups.is_empty() => Quota::Unknown,
        None => Quota::Unlimited,
    }
}

/// A group without a quota has `-1` or `max` in place of the number.
fn quota_in(group: &Path, version: Version) -> Option<f64> {
    let micros = |text: &str| text.trim().parse::<u64>().ok().filter(|&n| n > 0).map(|n| n as f64);
    match version {
        Version::One => {
            let in_file = |name| micros(&read(group.join(name)));
            Some(in_file("cpu.cfs_quota_us")? / in_file("cpu.cfs_period_us")?)
        }
        Version::Two => {
            let text = read(group.join("cpu.max"));
            let (quota, period) = text.split_once(' ')?;
            Some(micros(quota)? / micros(period)?)
        }
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::Quota::{Cpus, Unknown, Unlimited};
    use super::*;

    /// The quota of process 7 in `membership`, with the group `top` of `filesystem` holding `files`.
    fn quota(filesystem: &str, top: &str, membership: &str, files: &[(&str, &str)]) -> Quota {
        let root = tempfile::Builder::new().prefix("with space").tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path.with_file_name("cgroup.procs"), "").unwrap();
            fs::write(path, format!("{text}\n")).unwrap();
        }
        let directory = root.path().to_str().unwrap().replace(' ', r"\040");
        let line = format!("30 25 0:26 {top} {directory} rw shared:4 - {filesystem}");
        let mut mounts = mounts(&format!("nonsense\n1 0 8:1 / / rw - ext4 /dev/sda rw\n{line}\n"));
        mounts.retain(|mount| mount.directory == root.path());
        tightest(&groups(&mounts, membership, 7))
    }

    #[test]
    fn version_2_takes_the_tightest_level() {
        let with = |pod, container| {
            let files = [("pod/cpu.max", pod), ("pod/a:b/cpu.max", container)];
            quota("cgroup2 cgroup2 rw", "/", "0::/pod/a:b\n", &files)
        };
        assert_eq!(with("400000 100000", "max 100000"), Cpus(4.0));
        assert_eq!(with("400000 100000", "25000 50000"), Cpus(0.5));
        assert_eq!(with("150000 100000", "800000 100000"), Cpus(1.5));
        assert_eq!(with("max 100000", "max 100000"), Unlimited);
        assert_eq!(with("100 0", "garbage"), Unlimited);
        let of = |group| quota("cgroup2 cgroup2 rw", "/", group, &[("cpu.max", "200 100")]);
        assert_eq!([of("0::/\n"), of("0::/../job\n"), of("")], [Cpus(2.0), Unknown, Unknown]);
    }

    #[test]
    fn version_1_is_found_from_inside_a_container() {
        let files = [
            ("cpu.cfs_quota_us", "-1"),
            ("cpu.cfs_period_us", "100000"),
            ("job/cpu.cfs_quota_us", "250000"),
            ("job/cpu.cfs_period_us", "100000"),
        ];
        let of = |membership| quota("cgroup cgroup rw,cpu,cpuacct", "/box/7", membership, &files);
        assert_eq!(of("5:cpuset:/\n4:cpu,cpuacct:/box/7/job\n0::/\n"), Cpus(2.5));
        assert_eq!(of("5:cpuset:/box/7/job\n4:cpu,cpuacct:/box/7\n"), Unlimited);
        assert_eq!(of("4:cpu,cpuacct:/elsewhere/job\n"), Unknown);
    }

    #[test]
    fn a_private_namespace_is_found_under_the_hosts_mount() {
        let files = [
            ("a/box/cgroup.threads", "0\n77"),
            ("b/box/cgroup.threads", "3"),
            ("b/box/job/cgroup.threads", "3\n7"),
        ];
        let with = |quota_file, top, membership| {
            let files = [&files[..], &[(quota_file, "250000 100000")]].concat();
            quota("cgroup2 cgroup2 rw", top, membership, &files)
        };
        assert_eq!(with("b/cpu.max", "/../../..", "0::/\n"), Cpus(2.5));
        assert_eq!(with("b/box/job/cpu.max", "/../..", "0::/job\n"), Cpus(2.5));
        assert_eq!(with("b/box/cpu.max", "/../../..", "0::/../job\n"), Cpus(2.5));
        assert_eq!(with("a/cpu.max", "/../..", "0::/job\n"), Unlimited);
        assert_eq!(with("b/cpu.max", "/../..", "0::/\n"), Unknown);
        assert_eq!(with("b/cpu.max", "/../other", "0::/job\n"), Unknown);

        let files =
            [("a/tasks", "7"), ("a/cpu.cfs_quota_us", "300"), ("a/cpu.cfs_period_us", "100")];
        assert_eq!(quota("cgroup cgroup rw,cpu", "/..", "4:cpu:/\n", &files), Cpus(3.0));
    }
}
