"""Answer the reference cases, and give each certificate to `verify` and to the second checker.

Every case gets a line. The exit status is 1 if either checker rejects a certificate, if what the second proves misses
the reference value, or if a case ends in an error that it should not.
"""

import argparse
import contextlib
import io
import json
import math
import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from second_checker.verdict import NOT_SUPPORTED, VERIFIED, check, check_in_time

from sbmlbound.cli import UNUSABLE_INPUT, main

SHARED = Path(__file__).resolve().parents[2] / "shared"
COMMANDS = ("mfpt", "probability", "cdf")
VALUE_ERROR = 1e-7  # relative, unless the case gives its own
GLANCE = "0.001"  # seconds. A search this short still writes the question and the network
AGREE, REFUSED, NO_PROOF, FAULT = "agree", "refused", "no proof in time", "FAULT"


def sbmlbound(*words):
    """The exit status and the messages. It runs in this process, since a start costs more than most cases."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as messages:
        return main(list(map(str, words))), " ".join(messages.getvalue().split())


def holds_value(case, intervals):
    if case.get("status") == "infinite":
        return intervals[-1][1] == math.inf
    if "value" not in case:
        return True
    values = case["value"] if isinstance(case["value"], list) else [case["value"]]
    error, pairs = case.get("error", VALUE_ERROR), zip(values, intervals, strict=True)
    return all(low <= value * (1 + error) and value * (1 - error) <= high for value, (low, high) in pairs)


def with_method(words, method):
    """A case's own order and width suit only its own method."""
    dropped = {i + step for i, word in enumerate(words) if word in ("--order", "--rtol") for step in (0, 1)}
    return [*(word for i, word in enumerate(words) if i not in dropped), "--method", method]


def search(case, certificate, options):
    """Writes the certificate, or gives the outcome and its reason."""
    words = with_method(case["args"], options.method) if options.method else case["args"]
    words = [case["command"], options.shared / "models" / case["model"], *words, "--no-estimate", "--cores", "1"]
    with tempfile.TemporaryDirectory() as scratch:
        # No search is spent on a question that the second checker does not take.
        sbmlbound(*words, "--time-limit", GLANCE, "--certificate", empty := Path(scratch, "empty.json"))
        if empty.exists():
            verdict = check(json.dumps(json.loads(empty.read_bytes()) | {"proofs": []}))
            if verdict.outcome == NOT_SUPPORTED:
                return verdict.outcome, verdict.reason
    status, messages = sbmlbound(*words, "--time-limit", options.time_limit, "--certificate", certificate)
    if status == UNUSABLE_INPUT and ("refusal" in case or options.method):
        return REFUSED, messages[:80]
    return None if status == 0 else (FAULT, f"status {status}: {messages}")


def compare(case, certificate, options):
    """The outcome, and its reason."""
    if case["command"] not in COMMANDS:
        return NOT_SUPPORTED, f"the command {case['command']}"
    if not certificate.exists() and (ending := search(case, certificate, options)):
        return ending
    verdict = check_in_time(text := certificate.read_bytes())
    if verdict.outcome == NOT_SUPPORTED:
        return verdict.outcome, verdict.reason
    status, messages = sbmlbound("verify", certificate)
    if status:
        return FAULT, f"the second checker says {verdict.outcome}, and verify: {messages}"
    if verdict.outcome != VERIFIED:
        return FAULT, f"only verify accepts it: {verdict.reason}"
    if not holds_value(case, verdict.intervals):
        return FAULT, "the reference value is missed"
    kinds = sorted({proof["kind"] for proof in json.loads(text)["proofs"]})
    return (AGREE, " and ".join(kinds)) if kinds else (NO_PROOF, "")


def run():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help="groups of cases; all by default")
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder with reference/cases.json and models/")
    parser.add_argument("--keep", type=Path, help="a folder for the certificates. Those in it are used again")
    parser.add_argument("--time-limit", default="10", help="seconds for each search (default 10)")
    parser.add_argument("--method", choices=("sdp", "states"), help="use it for every case, to a width of 1%%")
    options = parser.parse_args()
    if not (path := options.shared / "reference" / "cases.json").exists():
        parser.error(f"{path} does not exist. Name the folder with --shared")
    groups, tally = json.loads(path.read_text(encoding="utf-8")), Counter()
    if unknown := set(options.groups) - set(groups):
        parser.error(f"there is no group {min(unknown)}. Choose from {', '.join(groups)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := options.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for group in options.groups or groups:
            for number, case in enumerate(groups[group]):
                name, began = f"{group}-{number}" + (f"-{options.method}" if options.method else ""), time.monotonic()
                outcome, reason = compare(case, folder / f"{name}.json", options)
                tally[f"{outcome} ({reason})" if outcome == AGREE else outcome] += 1
                print(f"{name:24}{case['model']:40}{time.monotonic() - began:6.1f} s  {outcome}: {reason}", flush=True)
    print(f"{tally.total()} cases. " + ", ".join(f"{outcome}: {count}" for outcome, count in sorted(tally.items())))
    return int(FAULT in tally)


if __name__ == "__main__":
    sys.exit(run())
