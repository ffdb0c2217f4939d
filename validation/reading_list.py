"""The files of the kernel that a sceptic must read for one certificate: python validation/reading_list.py proof.json

They are those in which a function runs while it is checked. A loop that numba has compiled does not show.
"""

import inspect
import sys
from pathlib import Path

import sbmlbound.kernel
from sbmlbound.kernel.certificate.document import Certificate

KERNEL = Path(sbmlbound.kernel.__file__).parent


def lines_by_file(certificate: str) -> dict[str, int]:
    seen = set()

    def watch(frame, event, _):
        # The flag tells a function from the body of a module or a class, which runs on import.
        if (
            event == "call"
            and frame.f_code.co_flags & inspect.CO_OPTIMIZED
            and not frame.f_code.co_name.startswith("<")
        ):
            seen.add(frame.f_code.co_filename)

    sys.setprofile(watch)
    try:
        Certificate.from_json(certificate).check()
    finally:
        sys.setprofile(None)
    files = sorted(path for path in map(Path, seen) if path.is_relative_to(KERNEL))
    return {path.relative_to(KERNEL).as_posix(): len(path.read_bytes().splitlines()) for path in files}


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    found = lines_by_file(Path(sys.argv[1]).read_text(encoding="utf-8"))
    for name, lines in found.items():
        print(f"{lines:6}  {name}")
    print(f"{sum(found.values()):6}  in {len(found)} files")
