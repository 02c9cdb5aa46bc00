"""The figures of `numaq reproduce`, and the other checks of the model against real machines."""

from manual import table
from runs import Json, keep_plot, machine, modelled_by, report, results

COMMAND = "numaq reproduce --quick --out paper"


def study() -> Json:
    return report(COMMAND)


def scaling() -> str:
    with_work = table(
        ["Machine", "Threads", "`Balanced` (ns)", "`Paper` (ns)", "Rank error of `Balanced`", "Of `Paper`"],
        [
            [
                f"`{run['machine']}`",
                run["threads"],
                run["queue_ns"],
                run["paper_queue_ns"],
                run["mean_rank_error"],
                run["paper_rank_error"],
            ]
            for run in study()["with_work"]
        ],
    )
    flat_out = table(
        [
            "Machine",
            "One socket (Mops/s)",
            "All sockets (Mops/s)",
            "Times `Paper`",
            "Rank error of `Balanced`",
            "Of `Paper`",
        ],
        [
            [
                f"`{run['machine']}`",
                run["mops"][0],
                run["mops"][-1],
                run["lead"],
                run["mean_rank_error"],
                run["paper_rank_error"],
            ]
            for run in study()["scaling"]
            if run["workload"] == "hold"
        ],
    )
    keep_plot("paper/scaling.svg")
    plot = "![Modelled time in the queue and rank error by sockets, with 1 µs of work](scaling.svg)"
    return f"{plot}\n\nWith 1 µs of work:\n\n{with_work}\nWith no work:\n\n{flat_out}{modelled_by(COMMAND)}"


def figure_1() -> str:
    errors = [point["modelled"] / point["measured"] - 1 for point in study()["figure_1"] if point["threads"] >= 14]
    keep_plot("paper/figure-1.svg")
    return (
        "![The paper's measured points under the modelled curves](figure-1.svg)\n\n"
        f"From 14 threads on, the model is at most {-min(errors):.0%} below the paper's points, and {max(errors):.0%} above.\n"
    )


def claims() -> str:
    all_claims = study()["claims"]
    verdicts = table(
        ["", "The paper's claim", "In the model", "Fitted to it"],
        [
            [
                claim["id"],
                claim["claim"],
                "Holds" if claim["holds"] else "**Fails**",
                "Yes" if claim["fitted"] else "No",
            ]
            for claim in all_claims
        ],
    )
    held = sum(claim["holds"] for claim in all_claims)
    return f"{held} of the {len(all_claims)} claims hold.\n\n{verdicts}{modelled_by(COMMAND)}"


def gruber() -> str:
    rows = [
        [f"`{point['queue']}`", point["threads"], point["measured"], point["modelled"]] for point in study()["gruber"]
    ]
    return table(["Queue", "Threads", "Gruber measured (Mops/s)", "Modelled (Mops/s)"], rows) + modelled_by(COMMAND)


def host_check() -> str:
    """The model, calibrated to this host, against a service that runs here."""
    report("numaq calibrate --out host.toml")
    command, rows = "numaq latency --workers 1 --work 2us --rate", []
    for rate in [2000, 20_000, 100_000]:
        runs = [results(f"{command} {rate}{flags}", "channel")["numaq"] for flags in ["", " --model host.toml"]]
        rows.append([rate, *(run["all_ns"][share] / 1e3 for share in ["p50", "p99"] for run in runs)])
    header = [
        "Jobs a second",
        "Median, measured (µs)",
        "Median, modelled (µs)",
        "p99, measured (µs)",
        "p99, modelled (µs)",
    ]
    method = f"\nOn {machine()}, by `{command} N`, alone and with the `--model` that `numaq calibrate` wrote.\n"
    return table(header, rows) + method


FIGURES = [host_check, scaling, figure_1, claims, gruber]
