"""Proved bounds on first passage times in stochastic SBML models.

>>> import sbmlbound as sb
>>> 7.16270234805 in sb.mfpt("gene_switch", until="P >= 5", horizon=20)
True
"""

import importlib
from typing import TYPE_CHECKING

from sbmlbound.errors import CertificateError, ConditionError, ModelError, OptionError, ProofError, SbmlboundError

__version__ = "0.1.0"

if TYPE_CHECKING:
    from sbmlbound.api.questions import cdf, mfpt, probability, quantile, variance
    from sbmlbound.api.results import Bound, Distribution
    from sbmlbound.api.verification import Verification, verify
    from sbmlbound.catalogue import examples
    from sbmlbound.certificate.document import Certificate
    from sbmlbound.importer import load
    from sbmlbound.inspection.summary import Inspection, inspect
    from sbmlbound.model import Model
    from sbmlbound.scanning import Scan, scan
    from sbmlbound.validation import Validation, validate
else:
    # Names load on first use, so that `--help` and `verify` import nothing that they do not need.
    # No submodule may have one of these names: importing it would replace the function.
    _EXPORTS = {
        "api.questions": ("cdf", "mfpt", "probability", "quantile", "variance"),
        "catalogue": ("examples",),
        "certificate.document": ("Certificate",),
        "importer": ("load",),
        "inspection.summary": ("Inspection", "inspect"),
        "model": ("Model",),
        "api.results": ("Bound", "Distribution"),
        "scanning": ("Scan", "scan"),
        "validation": ("Validation", "validate"),
        "api.verification": ("Verification", "verify"),
    }

    def __getattr__(name):
        for module, names in _EXPORTS.items():
            if name in names:
                return getattr(importlib.import_module(f"sbmlbound.{module}"), name)
        raise AttributeError(f"module 'sbmlbound' has no attribute '{name}'")

    def __dir__():
        return [*__all__, "__version__"]


__all__ = [
    "Bound",
    "Certificate",
    "CertificateError",
    "ConditionError",
    "Distribution",
    "Inspection",
    "Model",
    "ModelError",
    "OptionError",
    "ProofError",
    "SbmlboundError",
    "Scan",
    "Validation",
    "Verification",
    "cdf",
    "examples",
    "inspect",
    "load",
    "mfpt",
    "probability",
    "quantile",
    "scan",
    "validate",
    "variance",
    "verify",
]
