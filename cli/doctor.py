"""cuvis doctor"""

import click

from . import console


@click.command(epilog="\b\nExample:\n  cuvis doctor")
def doctor() -> None:
    """Show what each backend found on this machine, and how to get a missing one."""
    from cuvis.diagnostics.doctor import describe_machine, examine

    checkups = examine()
    rows = []
    for checkup in checkups:
        rows.append((checkup.backend, checkup.problem or "ready", checkup.detail))
        if checkup.cure:
            rows.append(("", "", f"To get it: {checkup.cure}"))
    click.echo(f"{describe_machine()}\n")
    console.print_table(rows)
    taken = next(checkup.backend for checkup in checkups if checkup.problem is None)
    click.echo(f"\nauto takes {taken}. `cuvis validate` checks what a backend draws.")
