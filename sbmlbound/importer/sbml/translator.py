"""Run as a script, for the two jobs on which a library can crash. It imports nothing of sbmlbound, to start fast.

The arguments are the job and the module search path. Text comes in on standard input. What goes out is SBML, or the
library's complaint with exit status 3.
"""

import os
import sys

REFUSED = 3


def translate_antimony(text: str) -> tuple[bool, str]:
    import antimony

    if antimony.loadAntimonyString(text) >= 0 and (sbml := antimony.getSBMLString(antimony.getMainModuleName())):
        return True, sbml
    try:
        return False, antimony.getLastError()
    except UnicodeError as error:  # the complaint quotes one byte of a longer character
        return False, bytes(getattr(error, "object", b"")).decode(errors="replace")


def flatten(text: str) -> tuple[bool, str]:
    """The files that the document names are in the working directory."""
    import libsbml

    document = libsbml.readSBMLFromString(text)
    document.setLocationURI(f"file:{os.path.abspath('main.xml')}")
    document.getErrorLog().clearLog()
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)  # it would stop at errors in units
    status = document.convert(options)
    errors = [document.getError(index) for index in range(document.getNumErrors())]
    # Faults in core SBML are judged when the flat document is read.
    complaints = [error.getMessage() for error in errors if error.isError() and error.getPackage() == "comp"]
    if status == libsbml.LIBSBML_OPERATION_SUCCESS and not complaints:
        return True, libsbml.writeSBMLToString(document)
    return False, complaints[0] if complaints else libsbml.OperationReturnValue_toString(status)


def main(job: str, *search_path: str) -> int:
    sys.path[:] = search_path
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    # The libraries print remarks of their own, which must not mix with the answer.
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        worked, text = (flatten if job == "flatten" else translate_antimony)(sys.stdin.buffer.read().decode())
        answer.write(text.encode(errors="replace"))
    return 0 if worked else REFUSED


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
