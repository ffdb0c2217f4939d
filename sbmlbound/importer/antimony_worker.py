"""Run as a script: Antimony on standard input, SBML on standard output, or the parser's complaint and status 3."""

import os
import sys

REFUSED = 3
MAX_MEMORY_BYTES = 2 * 2**30


def main(search_path: list[str]) -> int:
    sys.path[:] = search_path
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if soft == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_BYTES, hard))
    # The library prints remarks of its own, which must not mix with the answer.
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    import antimony

    loaded = antimony.loadAntimonyString(sys.stdin.buffer.read().decode()) >= 0
    sbml = antimony.getSBMLString(antimony.getMainModuleName()) if loaded else None
    try:
        text = sbml or antimony.getLastError()
    except UnicodeError as error:  # the complaint quotes one byte of a longer character
        text = bytes(getattr(error, "object", b"")).decode(errors="replace")
    with answer:
        answer.write(text.encode(errors="replace"))
    return 0 if sbml else REFUSED


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
