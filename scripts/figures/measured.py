"""The figures that are timed on this machine."""

import re
from dataclasses import dataclass

from manual import Row, table
from runs import Json, keep_plot, measured_by, output, report, results

QUEUES = "numaq bench --queue balanced,paper,locked-heap --repeats 7"
FLAT_OUT = f"{QUEUES} --pairs 1e6"
WITH_WORK = f"{QUEUES} --pairs 2e5 --work 1us"
WAITS = "numaq latency --work 2us --repeats 9"
CHANNEL = "cargo bench --bench channel -- messages/s"
EXECUTOR = "cargo bench --bench executor -- million"


def shape(scenario: str, flags: str = "", threads: int = 2) -> str:
    return f"--scenario {scenario} --threads {threads} {flags}".strip()


FLAT_OUT_SHAPES = {
    **{
        f"`{name}`": shape(name)
        for name in "hold uniform monotonic fill-drain shallow few-priorities equal-keys one-producer shallow-roles bursts".split()
    },
    "`hold`, 8 threads": shape("hold", threads=8),
    "`shallow`, 1 thread": shape("shallow", threads=1),
    "`shallow`, 10 items": shape("shallow", "--prefill 10"),
    "`shallow-roles`, 100 items": shape("shallow-roles", "--prefill 100"),
}
WITH_WORK_SHAPES = {
    **{f"`{name}`": shape(name) for name in ["hold", "shallow", "few-priorities", "one-producer", "shallow-roles"]},
    **{f"`hold`, `{item}` keys": shape("hold", f"--item {item}") for item in ["u64", "pair", "name", "by-ord"]},
}


def queues(command: str, shapes: dict[str, str]) -> dict[str, dict[str, Json]]:
    return {name: results(f"{command} {flags}") for name, flags in shapes.items()}


def with_work() -> str:
    header = ["Shape", "`Balanced` (ns)", "`Paper` (ns)", "Locked heap (ns)", "Rank error of `Balanced`"]
    rows: list[Row] = [
        [name, *(run[queue]["queue_ns"] for queue in run), run["balanced"]["live_rank_error"]]
        for name, run in queues(WITH_WORK, WITH_WORK_SHAPES).items()
    ]
    return table(header, rows) + measured_by(f"{WITH_WORK} {shape('NAME')}")


def flat_out() -> str:
    header = ["Shape", "`Balanced` (Mops/s)", "Times the locked heap", "The same, in the worst round", "Rank error"]
    rows: list[Row] = []
    for name, run in queues(FLAT_OUT, FLAT_OUT_SHAPES).items():
        ours = run["balanced"]
        rows.append(
            [name, ours["mops"]["median"], ours["ratio"]["median"], ours["ratio"]["min"], ours["live_rank_error"]]
        )
    return table(header, rows) + measured_by(f"{FLAT_OUT} {shape('NAME')}")


def operation_times() -> str:
    command = f"{FLAT_OUT} {shape('hold')}"
    rows: list[Row] = [
        [
            name,
            operation,
            *(float(results(command)[queue]["latency_ns"][operation][share]) for share in ["p50", "p99", "p9999"]),
        ]
        for queue, name in [("balanced", "`Balanced`"), ("locked-heap", "Locked heap")]
        for operation in ["push", "pop"]
    ]
    return table(["Queue", "Operation", "Median (ns)", "p99 (ns)", "p99.99 (ns)"], rows) + measured_by(command)


def tradeoff() -> str:
    command = (
        "numaq bench --workload hold --threads 2 --replay-threads 56 --prefill 2e5 --pairs 5e5 --repeats 7"
        " --queue balanced,throughput,exact,paper,milkpq,spraylist,private,locked-heap --plot tradeoff.svg"
    )
    report(command)
    keep_plot("tradeoff.svg")
    return "![Throughput at 2 threads against rank error at 56](tradeoff.svg)\n" + measured_by(command)


@dataclass(frozen=True)
class Load:
    workers: int
    rate: int
    hogs: int

    def channels(self) -> dict[str, Json]:
        return results(f"{WAITS} --workers {self.workers} --rate {self.rate} --hogs {self.hogs}", "channel")


LOADS = [Load(workers, rate, hogs) for rate, hogs in [(2000, 0), (100_000, 0), (2000, 2)] for workers in [1, 8]]


def waits_at(share: str) -> str:
    header = ["Workers", "Jobs a second", "Hogs", "numaq (µs)", "`Condvar` heap (µs)", "crossbeam (µs)"]
    rows: list[Row] = [
        [load.workers, load.rate, load.hogs, *(run["all_ns"][share] / 1e3 for run in load.channels().values())]
        for load in LOADS
    ]
    return table(header, rows)


def waits() -> str:
    command = f"{WAITS} --workers N --rate N --hogs N"
    return f"The median wait:\n\n{waits_at('p50')}\nThe p99 wait:\n\n{waits_at('p99')}{measured_by(command)}"


@dataclass(frozen=True)
class Contest:
    """One measurement of a benchmark: numaq's figure, and its median ratio to each rival's."""

    ours: float
    ratios: dict[str, float]


def contests(command: str) -> dict[str, Contest]:
    found = {}
    for title, lines in re.findall(r"^(.*), million .*\n((?:  .*\n)+)", output(command), re.MULTILINE):
        rows = re.findall(r"(\w+) +([\d.]+) +numaq is ([\d.]+)", lines)
        found[title] = Contest(float(rows[0][1]), {name: float(ratio) for name, _, ratio in rows[1:]})
    return found


def contest_table(command: str, header: list[str], rivals: dict[str, str]) -> str:
    rows: list[Row] = [
        [title, run.ours, *(run.ratios[rival] for rival in rivals)] for title, run in contests(command).items()
    ]
    return table([*header, *(f"Times {name}" for name in rivals.values())], rows) + measured_by(command)


def channel() -> str:
    rivals = {"StdLockedHeap": "std's heap", "LockedHeap": "parking_lot's heap", "Crossbeam": "crossbeam"}
    return contest_table(CHANNEL, ["Senders to receivers, bound and keys", "Million messages a second"], rivals)


def executor() -> str:
    rivals = {"CondvarHeap": "a `Condvar` heap", "Switchyard": "switchyard", "Rayon": "rayon", "Tokio": "tokio"}
    return contest_table(EXECUTOR, ["Shape", "Million jobs a second"], rivals)


def shortest_paths() -> str:
    runs = {graph: report(f"numaq sssp --threads 2 --graph {graph}") for graph in ["grid", "rmat"]}
    rows: list[Row] = [
        [f"`{graph}`", run["nodes"], run["seconds"] * 1e3, run["sequential_seconds"] * 1e3]
        for graph, run in runs.items()
    ]
    header = ["Graph", "Nodes", "Two threads (ms)", "Sequential Dijkstra (ms)"]
    return table(header, rows) + measured_by("numaq sssp --threads 2 --graph NAME")


def from_c() -> str:
    command = "make c-bench"
    medians = [float(median) for median in re.findall(r"([\d.]+) \([\d.]+-[\d.]+\)$", output(command), re.MULTILINE)]
    _, static, shared, *receives = medians
    linked = table(["Library", "Throughput on `hold`, times Rust's"], [["Static", static], ["Shared", shared]])
    header = ["Channel", "Blocking receive (ns an item)", "`epoll` by level, times that", "`epoll` by edge, times that"]
    waiting = table(header, [["Bound of 1,024", *receives[:3]], ["No bound", *receives[3:]]])
    return f"{linked}\n{waiting}{measured_by(command)}"


def counter_report() -> str:
    command = "numaq perf --queue balanced,locked-heap --workload fill-drain --pairs 1e6"
    summary, *_ = output(command).split("\n\n")
    reasons = re.findall(r"^\[\d+\] .*\n", output(command), re.MULTILINE)
    return f"```text\n{summary}\n\n{''.join(reasons)}```\n{measured_by(command)}"


FIGURES = [
    with_work,
    flat_out,
    operation_times,
    tradeoff,
    waits,
    channel,
    executor,
    shortest_paths,
    from_c,
    counter_report,
]
