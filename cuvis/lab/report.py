"""What a study returns, and how it becomes a folder of CSV files, plots and one page."""

import base64
import csv
import importlib.resources
import importlib.util
import io
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import cuvis
from cuvis.errors import CuvisError
from cuvis.formats.staging import check_writable, write_files, writing
from cuvis.lab.content import Figure, Row, Section, Table
from cuvis.scene import checks


class Report(list[Row]):
    """A study's main table, as a list of rows. A row is a dict from column name to text, a number or None.

    `tables` has every table of the study by name, the main one first. `notes` says where the study changed the
    scene or bounded its work.
    """

    tables: dict[str, list[Row]]
    notes: list[str]

    def __init__(
        self, study: str, question: str, sections: Sequence[Section], *, scene: str, setting: str, notes: Sequence[str]
    ) -> None:
        self._study, self._question, self._sections = study, question, sections
        self._scene, self._setting = _printable(scene), setting
        self._parts = [part for section in sections for part in section.parts]
        self.notes = list(notes)
        self.tables = {part.name: part.rows for part in self._parts if isinstance(part, Table)}
        for rows in self.tables.values():
            for row in rows:
                row.update({column: value.item() for column, value in row.items() if isinstance(value, np.generic)})
        super().__init__(next(iter(self.tables.values())))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the tables as CSV, the plots as PNG and index.html into `folder`. Returns the page's path.

        The folder is made if it is missing. No file is replaced until all of them are whole.
        """
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise CuvisError(f"folder must be a path, not {checks.shown(folder)}")
        folder = Path(os.path.expanduser(folder))
        check_can_save(folder)
        from cuvis.lab.plots import draw

        plots = {part.name: draw(part) for part in self._parts if isinstance(part, Figure)}
        files = {f"{name}.csv": _csv(rows, self._scene) for name, rows in self.tables.items()}
        files |= {f"{name}.png": plot for name, plot in plots.items()}
        files["index.html"] = self._page(plots).encode()
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        return write_files((folder / name, content) for name, content in files.items())[-1]

    def _page(self, plots: dict[str, bytes]) -> str:
        import jinja2

        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        environment.filters["cell"] = format_cell
        environment.tests["table"] = lambda part: isinstance(part, Table)
        template = importlib.resources.files("cuvis.lab").joinpath("page.html").read_text(encoding="utf-8")
        return environment.from_string(template).render(
            study=self._study,
            question=self._question,
            scene=self._scene,
            setting=self._setting,
            notes=self.notes,
            sections=self._sections,
            plots={name: base64.b64encode(plot).decode() for name, plot in plots.items()},
            version=cuvis.__version__,
        )


def check_can_save(folder: Path) -> None:
    """Raise now what `Report.save` would raise after a long study. Leaves nothing behind."""
    for package in ("matplotlib", "jinja2"):
        if importlib.util.find_spec(package) is None:
            raise CuvisError(f'the lab\'s pages need {package}; run pip install ".[lab]" in a clone of cuvis')
    with writing(folder):
        existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise CuvisError(f"cannot write into {folder}: {existing} is not a folder; give the name of a folder")
    check_writable(existing / "index.html" if existing == folder else existing / folder.relative_to(existing).parts[0])


def format_cell(value: object) -> str:
    """A value as a reader wants it: thousands apart, and four digits at most."""
    if value is None:
        return ""
    if isinstance(value, int) or (isinstance(value, float) and 1000 <= abs(value) < 1e15):
        return f"{value:,.0f}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _csv(rows: Sequence[Row], scene: str) -> bytes:
    text = io.StringIO()
    # Quotes keep a spreadsheet that splits at semicolons from starting a new cell inside a name.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*rows[0], "scene"])
    writer.writerows([_inert(value) for value in (*row.values(), scene)] for row in rows)
    return text.getvalue().encode()


def _inert(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    signs = "=+-@\N{FULLWIDTH EQUALS SIGN}\N{FULLWIDTH PLUS SIGN}\N{FULLWIDTH HYPHEN-MINUS}\N{FULLWIDTH COMMERCIAL AT}"
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple(signs)) else value
