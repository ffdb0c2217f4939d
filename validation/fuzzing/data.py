"""A fit's measured times. Known cells are written in many dialects, and must be read as those cells."""

import csv
import io
import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from random import Random

from sbmlbound.studies.fit.observations import read_observations

from ._commands import ODD
from .case import Case, damaged, require

Cell = tuple[float, float]  # it arrived after the one and by the other, in minutes
MINUTES = {"": 1, "min": 1, "h": 60, "s": 1 / 60}
ENCODINGS = ("utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
REMARKS = ("", "ok", "naïve", 'a "bright" one', "left, then right; 2 µm", "two\nlines", "=1+1")


def _read(path: Path) -> Counter[Cell]:
    found = read_observations(path, "min")
    cells = Counter[Cell]()
    for after, by, count in zip(found.after, found.by, found.cells, strict=True):
        cells[_rounded((after, by))] += int(count)
    return cells


def _rounded(cell: Cell) -> Cell:
    return tuple(float(f"{time:.10g}") for time in cell)


def _holds(cells: list[Cell], path: Path) -> None:
    found, written = _read(path), Counter(map(_rounded, cells))
    require(found == written, f"{[*found - written][:3]} is read, in place of {[*written - found][:3]}")


def _holds_most(cells: list[Cell], path: Path) -> None:
    """A table has no checksum. But damage to one row must leave the others as they were."""
    found, written = _read(path), Counter(map(_rounded, cells))
    require((found - written).total() <= 2, f"{[*found - written][:5]} is read, and was never written")
    require((written - found).total() <= 2, f"{[*written - found][:5]} is lost")


def _table(random: Random, spell: Callable[[float], str], unit: str) -> tuple[list[list[str]], list[Cell]]:
    layout = random.choice(["signs", "status", "frames"])
    status, yes, no = random.choice([("censored", "0", "1"), ("event", "TRUE", "FALSE"), ("status", "arrived", "lost")])
    suffix = unit and random.choice([f" ({unit})", f"_{unit}", f" [{unit}]"])
    names = {
        "signs": [f"time{suffix}"],
        "status": [f"time{suffix}", status],
        "frames": [f"after{suffix}", f"by{suffix}"],
    }
    rows, cells = [[*map(random.choice([str, str.capitalize, str.upper]), names[layout])]], []
    for _ in range(random.randint(6, 12)):
        time, later = sorted(n / 100 for n in random.sample(range(1, random.choice([2000, 500_000])), 2))
        forms = {
            "signs": [([spell(time)], time, time)] * 2
            + [([f">{spell(time)}"], time, math.inf), ([f"<{spell(time)}"], -math.inf, time)],
            "status": [([spell(time), yes], time, time), ([spell(time), no], time, math.inf)],
            "frames": [([spell(time), spell(later)], time, later), ([spell(time), "NA"], time, math.inf)],
        }
        row, after, by = random.choice(forms[layout])
        rows.append([*row])
        cells.append((after * MINUTES[unit], by * MINUTES[unit]))
    return rows, cells


def case(random: Random) -> Case:
    delimiter, marks = random.choice(",,;\t|"), random.choice([".,", ".,", ",.", ", "])
    style, unit = random.choice([".2f", ".2f", ",.2f", ".6e"]), random.choice([*MINUTES])
    rows, cells = _table(random, lambda time: f"{time:{style}}".translate(str.maketrans(".,", marks)), unit)
    if random.random() < 0.5:
        rows = [[str(number or "cell"), *row] for number, row in enumerate(rows)]
    if random.random() < 0.3:
        rows = [[*row, random.choice(REMARKS) if number else "remark"] for number, row in enumerate(rows)]
    fate = random.choices(["whole", "mistyped", "damaged"], [4, 3, 3])[0]
    if fate == "mistyped":
        row = random.choice(rows[1:])
        at = random.randrange(len(row[place := random.randrange(len(row))]) + 1)
        row[place] = row[place][:at] + random.choice(ODD) + row[place][at:]
    end, quoting = random.choice(["\n", "\r\n", "\r"]), random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    lines = []
    for row in rows:
        csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
        lines.append(line.getvalue().removesuffix("\r\n") + end * random.choice([1] * 9 + [2]))
    head = random.choice(["", "", f"Time to arrival, plate 3{end}{end}", f"# exported 2024-01-02{end}"]) + lines[0]
    encoding = random.choice(ENCODINGS)
    content = (head + "".join(lines[1:])).encode(encoding, "replace")
    if fate == "damaged":
        start = len((head + "".join(lines[1 : random.randrange(1, len(lines))])).encode(encoding, "replace"))
        content = content[:start] + damaged(random, content[start : start + 4]) + content[start + 4 :]
    return Case(content, partial(_holds if fate == "whole" else _holds_most, cells), "times.csv", fate == "whole")


def _extreme(write: Callable[[], str], *times: float) -> Callable[[], Case]:
    """These are its different exact times. With none, it must be refused."""

    def check(path: Path) -> None:
        require({*(found := _read(path))} == {(time, time) for time in times}, f"{[*found][:3]} is read")

    return lambda: Case(write(), check, "times.csv")


EXTREMES = [
    _extreme(lambda: "time\n1\n1e999999999\n"),
    _extreme(lambda: "time\n1\n1e-999999999\n"),
    _extreme(lambda: "time\n1\n9**9**9\n"),
    _extreme(lambda: "time\n1\n10³\n", 1, 1000),
    _extreme(lambda: "time\n1\n12.5¹\n", 1, 12.5),
    _extreme(lambda: "time\n1\n２\n٣\n", 1, 2, 3),
    _extreme(lambda: "time\n1\n2\0003\n"),
    _extreme(lambda: "time\n1." + "0" * 10**5, 1),
    _extreme(lambda: "time\n" + "9" * 10**7),
    _extreme(lambda: "9" * 10**5 + "x"),
    _extreme(lambda: "time\n" + "1 " * 60_000 + "x"),
    _extreme(lambda: "time" + " " * 10**5 + "x\n1\n", 1),
    _extreme(lambda: "time (" + "(" * 10**5 + "\n1\n"),
    _extreme(lambda: "time (" + "\x1b" * 10**5 + ")\n1\n"),
    _extreme(lambda: 'time\n"' + "1\n" * 10**6),
    _extreme(lambda: "time" + ",x" * 50_000 + "\n" + "1\n" * 50_000, 1),
    _extreme(lambda: "time" + ",status" * 10_000 + "\n" + "1" + ",1" * 10_000, 1),
    _extreme(lambda: ("time," * 20_000 + "\n") * 200),
    _extreme(lambda: "time,x\n" * 100 + ("," * 10**5 + "\n") * 100),
    _extreme(lambda: "time,x\n1," + "\u0301\u0316" * 10**5, 1),
    _extreme(lambda: "time,x\n1," + "\ufdfa" * 2 * 10**7, 1),
    _extreme(lambda: "time\n" + "\n" * 10**8 + "1", 1),
    _extreme(lambda: "time\n" + "1\n" * 5 * 10**7, 1),
    _extreme(lambda: "time\n1" + "," * 10**8, 1),
]
