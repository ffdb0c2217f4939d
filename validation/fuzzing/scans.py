"""A scan's CSV, resumed after a spreadsheet or a crash has had it. Rows have a closed form, and no edit may be lost."""

import csv
import hashlib
import io
import re
import tempfile
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from random import Random

from sbmlbound import SbmlboundError

from ._commands import command, mean_time, require_within
from .case import Case, damaged, require

VALUES = "0.1", "1/3", "2"


def _scan(path: Path) -> dict:
    return command("scan", path.parent, "--until=X == 0", f"--vary=k={','.join(VALUES)}", f"--csv={path}")


def _signed(text: str) -> str:
    """With the checksum that each record should have."""

    def sign(found: re.Match[str]) -> str:
        return f"{found[1]}:{hashlib.sha256(found[1].encode()).hexdigest()[:12]}"

    return re.sub(r"(sbmlbound-scan-.*):\w+", sign, text)


@cache
def _finished() -> str:
    """With fixed timings, so that a seed gives the same bytes."""
    with tempfile.TemporaryDirectory() as folder:
        _scan(path := Path(folder, "scan.csv"))
        return _signed(re.sub(r"([,:]states[,:])[^,:]+", r"\g<1>0.5", path.read_text(encoding="utf-8")))


def _resumes(is_whole: bool, path: Path) -> None:
    before = path.read_bytes()
    try:
        answer = _scan(path)
    except SbmlboundError:
        require(path.read_bytes() == before, "a file that is refused was changed")
        raise
    for row, value in zip(answer["rows"], VALUES, strict=True):
        require(row["status"] == "converged", f"a row is {row['status']}")
        require_within(row, mean_time(Fraction(value)))
    require(not is_whole or "3 of 3" in answer["notes"][0], "rows that are whole were computed again")
    after = path.read_bytes()
    for row, value in zip(csv.DictReader(io.StringIO(after.decode())), VALUES, strict=False):
        require_within({end: float(row[end]) for end in ("lower", "upper")}, mean_time(Fraction(value)))
    if before in [each.read_bytes() for each in path.parent.glob("scan.edited-*")]:
        return
    text = before.decode("utf-16" if before.startswith(b"\xff\xfe") else "utf-8", "replace")
    lost = [line for line in re.split(r"\r\n?|\n", text) if line not in after.decode()]
    require(not lost, f"the line {lost[:1]} is lost")


def _from_a_spreadsheet(random: Random) -> bytes:
    header, *rows = csv.reader(io.StringIO(_finished()))
    random.shuffle(rows)
    if random.random() < 0.5:
        mark = random.choice(".,")
        rows = [[*(f"{float(cell):.3g}".replace(".", mark) for cell in row[:3]), *row[3:]] for row in rows]
    rows = [header, *rows, *rows[: random.randrange(2)]]
    if random.random() < 0.3:
        place = random.choice([0, len(header)])
        rows = [[*row[:place], random.choice(["", "see µ", 'a "b", c']), *row[place:]] for row in rows]
    dialect = {"delimiter": random.choice(",;\t"), "lineterminator": random.choice(["\n", "\r\n", "\r"])}
    csv.writer(text := io.StringIO(), quoting=random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), **dialect).writerows(
        rows
    )
    return text.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def case(random: Random) -> Case:
    is_whole = random.random() < 0.3
    content = _from_a_spreadsheet(random) if is_whole or random.random() < 0.3 else _finished().encode()
    for _ in range(0 if is_whole else random.randint(1, 3)):
        content = damaged(random, content)
    return Case(content, partial(_resumes, is_whole), "scan.csv", is_whole)


def _extreme(edit: Callable[[str], str]) -> Callable[[], Case]:
    return lambda: Case(edit(_finished()), partial(_resumes, False), "scan.csv")


EXTREMES = [
    _extreme(lambda text: ""),
    _extreme(lambda text: "\0" * len(text)),
    _extreme(lambda text: text + "\0" * 4096),
    _extreme(lambda text: text + "\n" * 10**7),
    _extreme(lambda text: text * 2000),
    _extreme(lambda text: text.replace("\n", "") * 2000),
    _extreme(lambda text: text.replace(",,", f",{'x' * 10**6},")),
    _extreme(lambda text: text.replace(",,", f",;{' ' * 10**5}x,")),
    _extreme(lambda text: text.replace("scan-2", "scan-" + "9" * 5000)),
    _extreme(lambda text: _signed(text.replace(":1/3:", ":1e999999999:"))),
    _extreme(lambda text: _signed(text.replace(":1/3:", f":{'9' * 5000}:"))),
    _extreme(lambda text: _signed(text.replace(":1/3:", ":1/0:"))),
    _extreme(lambda text: _signed(text.replace(":1/3:", ":1~2:"))),
    _extreme(lambda text: _signed(text.replace("p+2:", "p+99999:"))),
]
