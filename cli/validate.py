"""cuvis validate"""

from pathlib import Path

import click

from cuvis.errors import CuvisError
from cuvis.options import BACKENDS

from . import console
from .parameters import Name
from .progress import progress_bar


@click.command(epilog="\b\nExamples:\n  cuvis validate\n  cuvis validate --backend cuda-sim")
@click.option("--backend", type=Name("backend", BACKENDS), default="auto", help="The backend to check.")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="cuvis-validate",
    show_default=True,
    help="The folder for difference pictures. It is made only on a mismatch.",
)
def validate(backend: str, output: Path) -> None:
    """Compare a backend with the NumPy reference, on scenes that use every feature.

    Exits with 1 on a difference, or if the backend cannot run.
    """
    from cuvis import Renderer, Scene
    from cuvis.diagnostics.cases import all_cases
    from cuvis.diagnostics.validate import compare, write_picture

    taken = Renderer(Scene([]), backend=backend).backend
    console.note_backend(backend, taken)
    if taken == "numpy":
        console.note("numpy is the reference itself, so this shows only that it runs and repeats its results.")
    cases = all_cases()
    rows, mismatches = [("Scene", "Values", "Result")], []
    with progress_bar("Validating") as report:
        for done, case in enumerate(cases, 1):
            count, differences = compare(case, taken)
            found = ", ".join(f"{difference.wrong.sum():,} of {difference.output}" for difference in differences)
            rows.append((case.name, f"{count:,}", f"DIFFERS in {found}" if differences else "agrees"))
            mismatches += [(case, difference) for difference in differences]
            report(done / len(cases))
    console.print_table(rows, align="<><")
    for case, difference in mismatches:
        write_picture(output, case, difference)
    if mismatches:
        failed = len({case.name for case, _ in mismatches})
        raise CuvisError(f"{taken} differs from the reference in {failed} of {len(cases)} scenes; see {output}")
    click.echo(f"\n{taken} agrees with the reference in all {len(cases)} scenes.")
