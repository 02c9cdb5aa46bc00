//! Running a test again, alone in a child process under `ulimit -v` of 2 GB.

use std::process::{Command, Output};

/// They tell hwloc that CPUs 0 and 1 of this machine are on two nodes.
const TWO_NODES: [(&str, &str); 2] =
    [("HWLOC_SYNTHETIC", "pack:2 numa:1 pu:1"), ("HWLOC_THISSYSTEM", "1")];

/// Runs `test` in a child process, which picks the calling test by its thread's name. In the child
/// it gives `None`.
pub fn in_child(variables: &[(&str, &str)], test: impl FnOnce()) -> Option<Output> {
    const IS_CHILD: &str = "NUMAQ_TEST_CHILD";
    if std::env::var_os(IS_CHILD).is_some() {
        test();
        return None;
    }
    let mut child = Command::new("sh");
    let script = "ulimit -c 0 && ulimit -v 2000000 && exec \"$0\" --exact \"$1\"";
    child.args(["-c", script]).env(IS_CHILD, "1").envs(variables.iter().copied());
    child.arg(std::env::current_exe().unwrap()).arg(std::thread::current().name().unwrap());
    Some(child.output().unwrap())
}

pub fn alone(test: impl FnOnce()) {
    assert_passed(in_child(&[], test));
}

/// On one node nothing is bound, so tests of binding need a machine that seems to have two.
pub fn on_two_nodes(test: impl FnOnce()) {
    let has_cpu = |machine: numaq::Topology| machine.cpus().iter().any(|cpu| cpu.id.0 < 2);
    if cfg!(feature = "hwloc") && numaq::Topology::discover().is_ok_and(has_cpu) {
        assert_passed(in_child(&TWO_NODES, test));
    } else {
        eprintln!("skipped, as it needs hwloc, and CPU 0 or 1");
    }
}

fn assert_passed(output: Option<Output>) {
    let Some(Output { status, stdout, .. }) = output else { return };
    let text = String::from_utf8_lossy(&stdout);
    assert!(status.success() && text.contains("1 passed"), "{status}: {text}");
}
