"""Writes and shows assessments."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from lulcnet.accuracy.assessments import FINEST, Assessment
from lulcnet.accuracy.estimators import NO_OMISSION_NOTE, NO_VARIATION_NOTE, Z95, Estimate, uncertainty
from lulcnet.accuracy.fonts import FAINT, INK, RULE, font, shortened
from lulcnet.accuracy.intervals import wilson_interval
from lulcnet.io.csv_writing import write_csv
from lulcnet.messages import notice, show_table
from lulcnet.outputs.folder import OutputFolder

ACCURACY_COLUMNS = (
    *("measure", "class", "estimate", "standard_error", "ci95_low", "ci95_high"),
    *("class_name", "samples", "unit", "year", "region", "level", "note"),
    *("wilson95_low", "wilson95_high"),
)
MATRIX_COLUMNS = (
    *("map", "reference", "samples", "proportion", "area"),
    *("map_name", "reference_name", "year", "region", "level"),
)
MAX_PICTURED = 60
"""The most classes for which the confusion matrix is drawn."""


def _whole(count: float) -> float:
    return int(count) if float(count).is_integer() else count


def accuracy_rows(found: Assessment) -> Iterator[list[Any]]:
    for one in found.estimates:
        low = high = None
        if one.value is not None and one.error is not None:
            low = max(one.value - Z95 * one.error, -1.0 if one.measure == "kappa" else 0.0)
            high = min(one.value + Z95 * one.error, found.sample.areas.sum() if one.measure == "area" else 1.0)
        label, name = (None, None) if one.index is None else (found.classes[one.index], found.names[one.index])
        unit, note = found.unit if one.measure == "area" else "", "; ".join(filter(None, [one.note, *found.notes]))
        where = found.year, found.region, found.level
        figures, wilson = (one.value, one.error, low, high), wilson_interval(found.sample, one) or (None, None)
        yield [one.measure, label, *figures, name, _whole(one.samples), unit, *where, note, *wilson]


def _matrix_rows(found: Assessment) -> Iterator[list[Any]]:
    counts, totals, total = found.sample.counts, found.sample.totals, found.sample.totals.sum()
    for row, col in product(range(len(found.classes)), repeat=2):
        numbers = _whole(counts[row, col]), totals[row, col] / total, totals[row, col]
        names = found.names[row], found.names[col]
        yield [found.classes[row], found.classes[col], *numbers, *names, found.year, found.region, found.level]


def write_results(output: OutputFolder, results: Sequence[Assessment]) -> None:
    """Level 1 has files of its own, so that a class code means one thing in a file."""
    for level in sorted({found.level for found in results}):
        at_level, suffix = [found for found in results if found.level == level], "" if level == FINEST else "_level1"
        with output.file(f"accuracy{suffix}.csv") as staged:
            write_csv(staged, ACCURACY_COLUMNS, (row for found in at_level for row in accuracy_rows(found)))
        with output.file(f"matrix{suffix}.csv") as staged:
            write_csv(staged, MATRIX_COLUMNS, (row for found in at_level for row in _matrix_rows(found)))
    wholes = _whole_areas(results)
    for found in wholes:
        if len(found.classes) > MAX_PICTURED:
            notice(f"A matrix of over {MAX_PICTURED} classes gets no picture.")
            continue
        with output.file("matrix.png" if found is wholes[-1] else f"matrices/{found.year}.png") as staged:
            draw_matrix(found, staged)


def _whole_areas(results: Sequence[Assessment]) -> list[Assessment]:
    return [found for found in results if found.level == FINEST and not found.region]


def _measure(found: Assessment, measure: str, index: int | None = None) -> Estimate:
    return next(one for one in found.estimates if (one.measure, one.index) == (measure, index))


def _shown(one: Estimate, scale: float = 100, digits: int = 1) -> str:
    if one.value is None:
        return "none"
    text = f"{one.value * scale:,.{digits}f}"
    if one.error is None:
        return f"{text} ± ?"
    if one.error:
        return f"{text} ± {Z95 * one.error * scale:,.{digits}f}"
    return f"{text} ± ?" if one.note else text


def _shown_range(found: Assessment, one: Estimate, scale: float, digits: int) -> str:
    interval = wilson_interval(found.sample, one)
    if interval is None or interval.low == interval.high:
        return ""
    return f"{interval.low * scale:,.{digits}f} to {interval.high * scale:,.{digits}f}"


def _title(found: Assessment) -> str:
    year = f"{found.year}: o" if found.year else "O"
    return f"{year}verall accuracy {_shown(_measure(found, 'overall'))} %"


def show_results(results: Sequence[Assessment]) -> None:
    """The classes of the last year, and a line for each year, region and level."""
    last = _whole_areas(results)[-1]
    scale, unit = (100, "%") if last.unit == "share" else (1, last.unit)
    digits = int(np.clip(4 - np.log10(last.sample.totals.sum() * scale), 0, 6))
    rows = []
    for index, name in enumerate(last.names):
        user, producer, area = (_measure(last, measure, index) for measure in ("user", "producer", "area"))
        share = uncertainty(area)
        spread = f"{share:.0%}" if share else ""
        areas = _shown(area, scale, digits), spread, _shown_range(last, area, scale, digits)
        rows.append([name, f"{user.samples:,.0f}", _shown(user), _shown(producer), *areas])
    columns = ["class", "samples", "user's, %", "producer's, %", f"area, {unit}" if unit else "area", "uncertainty"]
    columns.append("Wilson interval")
    is_census = bool((last.sample.sizes >= last.sample.pixels).all())
    show_table(f"{_title(last)} ({'every pixel compared' if is_census else '± gives 95 % intervals'})", columns, rows)
    rows = []
    for found in results:
        if found.year == last.year or (not found.region and found.level == FINEST):
            part = [str(found.year or ""), found.region or "whole area", "level 1" if found.level == 1 else ""]
            overall, kappa, *rest = (_measure(found, name) for name in ("overall", "kappa", "quantity", "allocation"))
            numbers = f"{overall.samples:,.0f}", _shown(overall), _shown(kappa, 1, 3), *map(_shown, rest)
            rows.append([", ".join(filter(None, part)), *numbers])
    show_table("", ["", "samples", "overall, %", "kappa", "quantity, %", "allocation, %"], rows)


def notice_caveats(results: Sequence[Assessment]) -> None:
    for found in _whole_areas(results):
        _notice_caveats(found)


def _notice_caveats(found: Assessment) -> None:
    prefix = f"In {found.year}, " if found.year else ""
    for note in found.notes:
        notice(prefix + note + "." if prefix else f"{note[0].upper()}{note[1:]}.")
    if any(one.note == NO_VARIATION_NOTE for one in found.estimates if one.measure in ("overall", "area")):
        notice(f"For some figures {NO_VARIATION_NOTE}. Use their Wilson intervals.")
    narrow = [
        found.names[one.index] for one in found.estimates if one.note == NO_OMISSION_NOTE and one.index is not None
    ]
    if narrow:
        notice(
            f"{prefix}{'no' if prefix else 'No'} sample shows the map missing {', '.join(narrow)}, so the standard "
            "interval of the area may be too narrow. Use the Wilson interval."
        )
    for measure, side in (("user", "on the map"), ("producer", "in the reference")):
        undefined = [one for one in found.estimates if one.measure == measure and one.value is None]
        names = [found.names[one.index] for one in undefined if one.index is not None]
        if names:
            notice(f"{prefix}{'no' if prefix else 'No'} sample has {', '.join(names)} {side}: no {measure}'s accuracy.")


def draw_matrix(found: Assessment, path: Path) -> None:
    """Counts, shaded by their share of the row, with the accuracies in the margins."""
    counts, size, text = found.sample.counts, len(found.classes), font(14)
    names = [shortened(name) for name in found.names]
    wide, high = max(52, int(text.getlength(f"{counts.max():,.0f}")) + 14), 34
    margin = int(max(map(text.getlength, [*names, "Producer's, %"]))) + 24
    left, top = margin + 10, margin + 70
    image = Image.new("RGB", (max(left + size * wide + 130, 520), top + (size + 1) * high + 16), "white")
    draw = ImageDraw.Draw(image)
    draw.text((14, 12), _title(found), INK, font(16, bold=True))
    draw.text((14, 38), "Samples by map class (rows) and reference class (columns)", FAINT, text)
    draw.text((left + size * wide + 12, top - 8), "User's, %", FAINT, text, "ls")
    draw.text((left - 10, top + (size + 0.5) * high), "Producer's, %", FAINT, text, "rm")
    for index, name in enumerate(names):
        upright = Image.new("RGB", (margin, 20), "white")
        ImageDraw.Draw(upright).text((8, 10), name, INK, text, "lm")
        image.paste(upright.rotate(90, expand=True), (left + index * wide + wide // 2 - 10, top - margin))
        x, y = left + (index + 0.5) * wide, top + (index + 0.5) * high
        producer = _shown(_measure(found, "producer", index)).partition(" ")[0]
        draw.text((left - 10, y), name, INK, text, "rm")
        draw.text((left + size * wide + 12, y), _shown(_measure(found, "user", index)), INK, text, "lm")
        draw.text((x, top + (size + 0.5) * high), producer, INK, text, "mm")
    for row, col in product(range(size), repeat=2):
        strength = (counts[row, col] / (counts[row].sum() or 1)) ** 0.6
        full = (33, 102, 172) if row == col else (214, 96, 39)
        x, y = left + col * wide, top + row * high
        draw.rectangle((x, y, x + wide, y + high), tuple(round(255 + (part - 255) * strength) for part in full), RULE)
        if counts[row, col]:
            ink = "white" if strength > 0.6 else INK
            draw.text((x + wide / 2, y + high / 2), f"{counts[row, col]:,.0f}", ink, text, "mm")
    image.save(path, "PNG", compress_level=3)
