"""Answer the reference cases, and give each certificate to `verify` and to the second checker.

The exit status is 1 if either rejects one, or if what the second proves misses the reference value.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from second_checker.verdict import NOT_SUPPORTED, VERIFIED, check

SHARED = Path(__file__).resolve().parents[2] / "shared"
COMMANDS = ("mfpt", "probability", "cdf")
VALUE_ERROR = 1e-7  # relative, unless the case gives its own


def sbmlbound(*arguments):
    return subprocess.run([sys.executable, "-m", "sbmlbound", *arguments], capture_output=True, check=False).returncode


def holds_value(case, intervals):
    if "value" not in case:
        return True
    values, error = (
        case["value"] if isinstance(case["value"], list) else [case["value"]],
        case.get("error", VALUE_ERROR),
    )
    pairs = zip(values, intervals, strict=True)
    return all(low <= value * (1 + error) and value * (1 - error) <= high for value, (low, high) in pairs)


def compare(case, models, certificate, time_limit):
    """The outcome, and its reason."""
    if not certificate.exists():
        options = "--no-estimate", "--cores", "1", "--time-limit", time_limit, "--certificate", certificate
        sbmlbound(case["command"], models / case["model"], *case["args"], *options)
    if not certificate.exists():
        return "no certificate", ""
    verdict = check(certificate.read_bytes())
    if verdict.outcome == NOT_SUPPORTED:
        return verdict.outcome, verdict.reason
    if status := sbmlbound("verify", certificate):
        return "FAULT", f"verify ends with status {status}, and the second checker says: {verdict.outcome}"
    if verdict.outcome != VERIFIED:
        return "FAULT", f"only verify accepts it: {verdict.reason}"
    return ("agree", "") if holds_value(case, verdict.intervals) else ("FAULT", "the reference value is missed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help="groups of cases; all by default")
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder with reference/cases.json and models/")
    parser.add_argument("--keep", type=Path, help="a folder for the certificates. Those in it are used again")
    parser.add_argument("--time-limit", default="60", help="seconds for each search")
    options = parser.parse_args()
    if not (path := options.shared / "reference" / "cases.json").exists():
        parser.error(f"{path} does not exist. Name the folder with --shared")
    groups, tally = json.loads(path.read_text(encoding="utf-8")), Counter()
    if unknown := set(options.groups) - set(groups):
        parser.error(f"there is no group {min(unknown)}. Choose from {', '.join(groups)}")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := options.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for group in options.groups or groups:
            for number, case in enumerate(groups[group]):
                if case["command"] in COMMANDS and "refusal" not in case:
                    began, certificate = time.process_time(), folder / f"{group}-{number}.json"
                    outcome, reason = compare(case, options.shared / "models", certificate, options.time_limit)
                    tally[outcome] += 1
                    seconds = time.process_time() - began
                    print(f"{certificate.stem:16}{case['model']:40}{seconds:6.1f} s  {outcome}  {reason}", flush=True)
    print(", ".join(f"{outcome}: {count}" for outcome, count in tally.items()))
    return int("FAULT" in tally)


if __name__ == "__main__":
    sys.exit(main())
