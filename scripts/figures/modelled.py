"""The figures that come from the model or from a replay, and so are the same on every host."""

from manual import Cell, Row, table
from runs import Json, keep_plot, modelled_by, output, report, results

CPUS = {"haswell": 56, "intel-4s": 64, "ice-lake-2s": 128, "epyc-milan-2s": 192}
JOB_MICROSECONDS = 10
SHAPES = ["hold", "shallow", "half-producers", "shallow-roles", "one-producer", "one-consumer"]
REPLAY = "numaq quality --scenario all --threads 56"


def percent(share: float) -> int:
    return round(100 * share)


def replays(flags: str) -> dict[str, Json]:
    return results(f"{REPLAY} {flags}", "scenario")


def order() -> str:
    presets = [replays(f"--queue {queue}") for queue in ["balanced", "throughput", "paper"]]
    nodes = replays('--queue balanced --topology "pack:4 node:1 core:14 pu:1"')
    scenarios = ["uniform", "monotonic", *SHAPES, "bursts", "mostly-idle"]
    errors = table(
        ["Scenario", "`Balanced`", "`Throughput`", "`Paper`", "`Balanced` on 4 nodes", "Popped at home there (%)"],
        [
            [f"`{name}`", *(run[name]["mean_rank_error"] for run in [*presets, nodes]), percent(nodes[name]["at_home"])]
            for name in scenarios
        ],
    )
    overtaken: list[Row] = [
        [f"Items that overtake an urgent one in `{name}`, p99", *(run[name]["overtaken"]["q99"] for run in presets)]
        for name in ["urgent", "urgent-burst"]
    ]
    longest: list[Row] = [
        [f"Longest wait in `{name}`, times a FIFO's", *(run[name]["longest_wait_over_fifo"] for run in presets)]
        for name in ["few-priorities", "equal-keys"]
    ]
    fairness = table(["Fairness", "`Balanced`", "`Throughput`", "`Paper`"], [*overtaken, *longest])
    return f'{errors}\n{fairness}\nReplayed by `{REPLAY} --queue NAME`, and with `--topology "pack:4 node:1 core:14 pu:1"`.\n'


def service_plot() -> str:
    command = "numaq latency --model haswell --senders 7 --work 10us --rate 10k,30k,100k,300k,600k,1e6,1.7e6,2.5e6,3.4e6 --out service"
    report(command)
    keep_plot("service/latency.svg")
    return "![The modelled p99 wait by rate, for numaq's channel and a Condvar heap](latency.svg)\n" + modelled_by(
        command
    )


def service() -> str:
    def wait(run: Json) -> Cell:
        return "overloaded" if run["overloaded"] else run["all_ns"]["p99"] / 1e3

    rows: list[Row] = []
    for machine, cpus in CPUS.items():
        senders = cpus // 8
        for load in [1, 20, 70]:
            rate = (cpus - senders) * load * 10_000 // JOB_MICROSECONDS
            flags = f"--model {machine} --senders {senders} --work {JOB_MICROSECONDS}us --rate {rate}"
            ours, heap = results(f"numaq latency {flags}", "channel").values()
            rows.append([f"`{machine}`", load, wait(ours), wait(heap), percent(ours["at_home"]), ours["cpu_ns"] / 1e3])
    header = [
        "Machine",
        "Load (%)",
        "numaq's p99 wait (µs)",
        "The heap's (µs)",
        "numaq's jobs at home (%)",
        "Its CPU for a job (µs)",
    ]
    return table(header, rows) + modelled_by(
        f"numaq latency --model NAME --senders N --work {JOB_MICROSECONDS}us --rate N"
    )


def on_haswell(scenario: str, work: str) -> list[Json]:
    """The runs of `balanced` and of `paper`."""
    return [*report(f"numaq perf --model haswell --queue balanced,paper --scenario {scenario} --work {work}")["runs"]]


def shapes() -> str:
    rows: list[Row] = [
        [
            f"`{scenario}`",
            work,
            *(run[field] for field in ["queue_ns", "mean_rank_error"] for run in on_haswell(scenario, f"{work}us")),
        ]
        for work in [1, 0]
        for scenario in SHAPES
    ]
    header = ["Scenario", "Work (µs)", "`Balanced` (ns)", "`Paper` (ns)", "Rank error of `Balanced`", "Of `Paper`"]
    return table(header, rows) + modelled_by(
        "numaq perf --model haswell --queue balanced,paper --scenario NAME --work TIME"
    )


def chiplets() -> str:
    command = "numaq perf --model epyc-milan-2s --queue balanced --work 1us --scenario"
    rows: list[Row] = [
        [f"`{scenario}`", domain, run["queue_ns"], run["mean_rank_error"]]
        for scenario in ["hold", "half-producers"]
        for domain, flag in [("Node", ""), ("L3 cache", " --l3")]
        for run in report(f"{command} {scenario}{flag}")["runs"]
    ]
    return table(["Scenario", "A domain for each", "Time in the queue (ns)", "Rank error"], rows) + modelled_by(
        f"{command} NAME [--l3]"
    )


def sweep_plot() -> str:
    command = (
        "numaq sweep --out sweep --model haswell --workload hold --size 1e6 --pin compact --placement local --work 1us"
    )
    report(command)
    keep_plot("sweep/sweep.svg")
    return "![Time in the queue and rank error by threads, on the modelled Haswell](sweep.svg)\n" + modelled_by(command)


def modelled_counters() -> str:
    command = "numaq perf --model haswell --queue balanced,paper --workload hold --work 1us"
    summary, *_ = output(command).split("\n\n")
    return f"```text\n{summary}\n```\n{modelled_by(command)}"


FIGURES = [order, service_plot, service, shapes, chiplets, sweep_plot, modelled_counters]
