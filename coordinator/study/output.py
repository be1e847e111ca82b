"""A study as a table for people, and as JSON and CSV for programs."""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agent.errors import InputError
from coordinator.spreadsheet import cell
from coordinator.study.running import Series, Study
from coordinator.study.trials import targets_of

VERSION = 1
FILES = ("study.json", "table.csv", "trials.csv")


def label(series: Series) -> str:
    return series.value if isinstance(series.value, str) else json.dumps(series.value, ensure_ascii=False)


def as_text(study: Study) -> str:
    """Within each radius, the values of a sweep are on neighbouring lines."""
    swept = [study.setting] if study.setting else []
    rows = [["radius", *swept, *map(str, study.at)]]
    tables = [np.stack(study.percent(series, study.at), -1) for series in study.series]
    digits = 0 if study.trials <= 100 else 1
    for row, radius in enumerate(study.radii):
        for series, table in zip(study.series, tables, strict=True):
            cells = [f"{percent:.{digits}f} ({low:.0f}-{high:.0f})" for percent, low, high in table[row]]
            rows.append([f"{radius:g}", *[label(series)] * len(swept), *cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"Percent of {study.trials} trials near the truth after so many rounds (95% interval)", ""]
    lines += ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
    for series in study.series:
        if failed := _failed(series):
            which = f" with {study.setting}={label(series)}" if swept else ""
            lines.append(
                f"\n{len(failed)} of {study.trials} trials{which} failed, and count as misses from then on. "
                f"Trial {failed[0]}: {series.record.failures[failed[0]]}"
            )
    return "\n".join(lines)


def as_json(study: Study) -> str:
    """One line. The top level has the figures of the first value of a sweep, and `sweep` those of every value."""

    def figures(series: Series) -> dict[str, Any]:
        percent, low, high = (table.tolist() for table in study.percent(series, study.at))
        method, seed = series.topology.method.name, series.topology.seed
        return {"method": method, "seed": seed, "percent": percent, "low": low, "high": high, "failed": _failed(series)}

    results = [{"value": series.value} | figures(series) for series in study.series]
    sweep = {"setting": study.setting, "results": results} if study.setting else None
    design = {"version": VERSION, "trials": study.trials, "rounds": study.at, "radii": study.radii}
    return json.dumps(design | figures(study.series[0]) | {"sweep": sweep})


def files(study: Study) -> dict[str, bytes]:
    texts = as_json(study) + "\n", _csv(study, _table_rows(study)), _csv(study, _trial_rows(study))
    return {name: text.encode() for name, text in zip(FILES, texts, strict=True)}


def require_room(folder: Path, names: Iterable[str], force: bool) -> None:
    """Refuse before the trials are run what would otherwise be refused after."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError("this is not a folder that can be written to", nearest)
    for name in names:
        if not force and os.path.lexists(folder / name):
            raise InputError("this file exists: choose another --out, or replace it with --force", folder / name)


def write(folder: Path, contents: Mapping[str, bytes]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", error.filename or folder) from None


def _failed(series: Series) -> list[int]:
    return [trial for trial, reason in enumerate(series.record.failures) if reason]


def _table_rows(study: Study) -> Iterator[tuple[Series, dict[str, Any]]]:
    for series in study.series:
        for radius, row in zip(study.radii, np.stack(study.percent(series, study.at), -1).tolist(), strict=True):
            for mark, (percent, low, high) in zip(study.at, row, strict=True):
                yield series, {"radius": radius, "round": mark, "percent": percent, "low": low, "high": high}


def _trial_rows(study: Study) -> Iterator[tuple[Series, dict[str, Any]]]:
    for series in study.series:
        record, distances = series.record, study.distances(series, study.at).tolist()
        columns = [f"distance_{mark}" for mark in study.at]
        columns += [f"{target}[{i}]" for target in targets_of(series.topology) for i in range(record.final.shape[-1])]
        for trial, seed in enumerate(series.seeds):
            numbers = zip(columns, distances[trial] + record.final[trial].ravel().tolist(), strict=True)
            yield series, {"trial": trial, "seed": seed, **dict(numbers), "failure": record.failures[trial]}


def _csv(study: Study, rows: Iterable[tuple[Series, dict[str, Any]]]) -> str:
    def swept(series: Series) -> dict[str, Any]:
        value = series.value if type(series.value) in (int, float) else label(series)
        return {f"sweep {study.setting}": value} if study.setting else {}

    records = [swept(series) | row for series, row in rows]
    columns = list(dict.fromkeys(column for record in records for column in record))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, columns))
    writer.writerows([cell(record.get(column)) for column in columns] for record in records)
    return text.getvalue()
