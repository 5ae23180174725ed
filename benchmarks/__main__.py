"""Times the cpu backend and prints Markdown tables. Set CUVIS_MODELS to add the public models under its bench/."""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cuvis
from benchmarks import overhead, race, report, scaling, timing
from benchmarks.workloads import Catalogue

_SECTIONS = {"scaling": scaling.run, "overhead": overhead.run}


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    names = ["race", *_SECTIONS, *race.GROUPS]
    parser.add_argument("models", nargs="*", type=Path, metavar="MODEL", help="more files for the group 'other'")
    only = f"sections, or groups of the race: {', '.join(names)}"
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="NAME", help=only)
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the figures here")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the race's ratios here")
    parser.add_argument("--scale", type=float, default=1, help="shrink pictures and generated scenes; targets need 1")
    options = parser.parse_args(arguments)
    if not 0 < options.scale <= 4:
        parser.error("--scale must be over 0 and at most 4")
    for path in [*options.models, *(output.parent for output in (options.json, options.plot) if output)]:
        if not path.exists():
            parser.error(f"{path} does not exist")
    if options.plot and not find_spec("matplotlib"):
        parser.error('--plot needs matplotlib: pip install ".[lab]"')
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    """Gives 1 if a peer's picture differs from ours. A missed target is reported, and is no failure."""
    options = _parse(arguments)
    catalogue = Catalogue(options.scale, tuple(options.models))
    groups = [g for g in race.GROUPS if {g, "race"} & set(options.only) or (g == "other" and options.models)]
    peers = {peer.name: peer.version() for peer in race.PEERS} if groups else {}
    bandwidth = timing.bandwidth(options.scale)
    machine = report.machine() | {"Memory bandwidth": f"{bandwidth / 1e9:.1f} GB/s"}
    machine |= {name: version or "not installed" for name, version in peers.items()}
    print(report.table("Machine", ["Part", "Found"], machine.items()), flush=True)

    results = []
    for result in race.run(catalogue, groups, [name for name in peers if peers[name]], bandwidth):
        print(f"timed {result.name}", file=sys.stderr)
        results.append(result)
    record: dict[str, Any] = {"version": 1, "scale": options.scale, "machine": machine}
    if results:
        print(report.race_tables(results), flush=True)
        record |= {"race": [asdict(result) for result in results], "sharp_mean": race.sharp_mean(results)}
    if options.plot and any(result.ratio for result in results):
        report.plot(results, options.plot)
    elif options.plot:
        print(f"{options.plot} is not written, as no workload was raced against a peer", file=sys.stderr)
    for name, section in _SECTIONS.items():
        if name in options.only:
            figures = list(section(catalogue))
            print(report.figure_table(name.capitalize(), figures), flush=True)
            record[name] = [asdict(figure) for figure in figures]
    if options.json:
        options.json.write_text(json.dumps(record, indent=2) + "\n")
    return int(any(result.peer_ms and result.ratio is None for result in results))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except cuvis.CuvisError as error:
        sys.exit(f"Error: {error}")
