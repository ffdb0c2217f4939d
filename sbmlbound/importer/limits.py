"""Limits on what is read. Each is far above what real models need, and far below what crashes a library."""

MAX_FILE_BYTES = 64 * 2**20  # unpacked too
MAX_ANTIMONY_BYTES = 2**20
MAX_TRANSLATION_SECONDS = 30
MAX_LINKED_FILES = 100
MAX_ARCHIVE_MEMBERS = 10_000

MAX_XML_DEPTH = 400
# libSBML turns a long sum into a chain, one level deeper for each term, and walks it by recursion.
MAX_FORMULA_CHAIN = 2_500

# After function definitions and assignment rules are put in.
MAX_FORMULA_DEPTH = 100
MAX_FORMULA_NODES = 50_000
MAX_MODEL_NODES = 2_000_000

MAX_FACTORS_OF_A_DIFFERENCE = 100
MAX_EXPONENT = 1_000
MAX_NUMBER_BITS = 20_000
MAX_COUNT = 2**53

MAX_SUBMODEL_DEPTH = 30
MAX_FLATTENED_ELEMENTS = 200_000
