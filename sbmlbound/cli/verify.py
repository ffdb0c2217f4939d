"""The command that checks a saved proof."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from sbmlbound.cli import UNUSABLE_INPUT
from sbmlbound.cli.options import add_output
from sbmlbound.cli.output import print_error, print_json, print_notes, print_text
from sbmlbound.kernel.errors import CertificateError, ProofError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "certificate", metavar="CERTIFICATE", help="a file that --certificate wrote, a scan's folder, or -"
    )
    parser.add_argument("--model", metavar="MODEL", help="also check that the proof is about this model")
    parser.add_argument("--time-limit", metavar="S", help="give up after S seconds (default never)")
    parser.add_argument("--memory-limit", metavar="GIB", help="the memory that the check may take, in GiB (default 4)")
    add_output(parser, "certificate", "plot")


def run(arguments: Namespace) -> int:
    if os.path.isdir(arguments.certificate):
        status, content = _check_folder(Path(arguments.certificate), arguments)
    else:
        status, content = _check(arguments.certificate, arguments)
    if arguments.json:
        print_json(content)
    return status


def _check(source: str | Path, arguments: Namespace, label: str = "") -> tuple[int, dict[str, Any]]:
    from sbmlbound.api.verification import verify

    limits = {"time_limit": arguments.time_limit, "memory_limit": arguments.memory_limit}
    try:
        verification = verify(source, model=arguments.model, **limits)
    except ProofError as error:
        print_error(f"{label}rejected: {error}")
        return 1, {"verified": False, "reason": str(error)}
    if not arguments.json:
        print_text(f"{label}{verification.summary()}")
    print_notes(f"{label}{note}" for note in verification.notes)
    return 0, verification.to_dict()


def _check_folder(folder: Path, arguments: Namespace) -> tuple[int, dict[str, Any]]:
    statuses, entries = [], []
    for path in sorted(folder.glob("*.json")):
        try:
            status, entry = _check(path, arguments, f"{path.name}: ")
        except CertificateError as error:
            print_error(f"{path.name}: {error}")
            status, entry = UNUSABLE_INPUT, {"verified": False, "reason": str(error)}
        statuses.append(status)
        entries.append({"file": path.name, **entry})
    if not entries:
        raise CertificateError(f"the folder '{folder}' holds no certificate\nGive a file that --certificate wrote.")
    if not arguments.json:
        print_text(f"{statuses.count(0)} of {len(statuses)} proofs hold.")
    return 1 if 1 in statuses else max(statuses), {"verified": not any(statuses), "certificates": entries}
