"""Benchmarks hookweir on loopback and prints Markdown. Exits 1 if a target is missed or a scenario fails."""

import argparse
import sys
from collections.abc import Callable

from benchmarks import machine
from benchmarks.contenders import CONTENDERS
from benchmarks.options import Options
from benchmarks.report import Report
from benchmarks.scenarios import (
    answers,
    backlog,
    compare,
    deaf,
    documents,
    history,
    ids,
    overload,
    parked,
    refusals,
    scaling,
    shapes,
    sns,
    sources,
    steady,
    tenants,
    traces,
)
from lib.http_client import BROKEN
from lib.processes import Fault, clean_up_on_sigterm

SCENARIOS: dict[str, Callable[[Options, Report], None]] = {
    "compare": compare.run,
    "steady": steady.run,
    "parked": parked.run,
    "answers": answers.run,
    "refusals": refusals.run,
    "ids": ids.run,
    "backlog": backlog.run,
    "sources": sources.run,
    "tenants": tenants.run,
    "traces": traces.run,
    "shapes": shapes.run,
    "sns": sns.run,
    "overload": overload.run,
    "deaf": deaf.run,
    "scaling": scaling.run,
    "documents": documents.run,
    "history": history.run,
}


def parse_arguments() -> tuple[list[str], Options]:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog="scenarios:\n" + "\n".join(f"  {name:10}{run.__doc__}" for name, run in SCENARIOS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="default: all, in about 25 minutes")
    parser.add_argument("--rounds", type=int, default=3, help="rounds of each timed load (default: 3)")
    parser.add_argument("--seconds", type=int, default=5, help="length of a round (default: 5)")
    parser.add_argument("--only", action="append", choices=CONTENDERS, help="compare only this contender; repeatable")
    parser.add_argument("--scale", type=float, default=1, help="multiplies counts and sizes; 0.02 is a quick trial")
    given = parser.parse_args()
    if unknown := [name for name in given.scenarios if name not in SCENARIOS]:
        parser.error(f"unknown scenario {unknown[0]}; choose from {', '.join(SCENARIOS)}")
    if min(given.rounds, given.seconds) < 1 or not 0 < given.scale <= 1:
        parser.error("--rounds and --seconds must be at least 1, and --scale above 0 and at most 1")
    names = given.scenarios or (["compare"] if given.only else list(SCENARIOS))
    contenders = [name for name in CONTENDERS if name in (given.only or CONTENDERS)]
    return names, Options(given.rounds, given.seconds, given.scale, contenders)


def main() -> int:
    names, options = parse_arguments()
    clean_up_on_sigterm()
    report = Report()
    machine.describe(report)
    report.text(f"Timed loads are the median of {options.rounds} × {options.seconds} s; memory is the highest RSS.")
    if options.scale != 1:
        report.text(f"**Scaled to {options.scale:g} of the full size, so the verdicts below are only a trial.**")
    failed = 0
    for name in names:
        report.text(f"## {name}\n\n{SCENARIOS[name].__doc__}")
        before = machine.cpu_ticks()
        try:
            SCENARIOS[name](options, report)
        except (Fault, *BROKEN) as fault:
            failed += 1
            report.text(f"**Failed** with {type(fault).__name__}:\n```\n{fault}\n```")
        stolen, total = (now - then for now, then in zip(machine.cpu_ticks(), before))
        report.text(f"The host took {stolen / max(total, 1):.0%} of the CPU time (steal).")
    report.text(f"Targets missed: {report.missed}. Scenarios failed: {failed}.")
    return 1 if report.missed or failed else 0


if __name__ == "__main__":
    sys.exit(main())
