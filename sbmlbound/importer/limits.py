"""Limits on what is read. Each is far above what real models need, and far below what crashes a library."""

from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.expression import Expression, Meter

MAX_FILE_BYTES = 64 * 2**20  # unpacked too
MAX_ANTIMONY_BYTES = 2**20
MAX_TRANSLATION_SECONDS = 30
MAX_LINKED_FILES = 100
MAX_ARCHIVE_MEMBERS = 10_000
MAX_MANIFEST_ELEMENTS = 2 * MAX_ARCHIVE_MEMBERS

MAX_XML_DEPTH = 400
# libSBML turns a long sum into a chain, one level deeper for each term, and walks it by recursion.
MAX_FORMULA_CHAIN = 2_500

# After function definitions and assignment rules are put in.
MAX_FORMULA_DEPTH = 100
MAX_FORMULA_NODES = 50_000
MAX_MODEL_NODES = 2_000_000

MAX_FACTORS_OF_A_DIFFERENCE = 100
MAX_COUNT = 2**53

# Times before the horizon at which something happens, in a schedule that repeats and in one that does not.
MAX_PERIODIC_CUTS, MAX_UNROLLED_CUTS = 100_000, 2_000

MAX_SUBMODEL_DEPTH = 30
MAX_FLATTENED_ELEMENTS = 200_000


def too_large(owner: str, what: str) -> ModelError:
    return ModelError(
        f"the formula of {owner} is too large: it {what}\n"
        "Simplify it, or the function definitions and assignment rules that it uses."
    )


def too_deep(owner: str) -> ModelError:
    return too_large(owner, f"is nested more than {MAX_FORMULA_DEPTH} deep")


class SizeMeter(Meter):
    _total = 0

    def admit(self, expression: Expression, owner: str) -> Expression:
        nodes, depth = self.measure(expression)
        self._total += nodes
        if depth > MAX_FORMULA_DEPTH:
            raise too_deep(owner)
        if nodes > MAX_FORMULA_NODES:
            raise too_large(owner, f"expands to more than {MAX_FORMULA_NODES:,} parts")
        if self._total > MAX_MODEL_NODES:
            raise too_large(owner, f"takes the model's formulas past {MAX_MODEL_NODES:,} parts")
        return expression
