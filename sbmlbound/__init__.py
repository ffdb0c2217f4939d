"""Proved bounds on first passage times in stochastic SBML models.

>>> import sbmlbound as sb
>>> 7.16270234805 in sb.mfpt("gene_switch", until="P >= 5", horizon=20)
True
"""

import importlib
from typing import TYPE_CHECKING

from sbmlbound.kernel.errors import (
    CertificateError,
    ConditionError,
    ModelError,
    OptionError,
    ProofError,
    SbmlboundError,
)
from sbmlbound.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from sbmlbound.api.estimation import estimate
    from sbmlbound.api.fitting import fit
    from sbmlbound.api.model import Model, inspect, load
    from sbmlbound.api.questions import cdf, distribution, expect, mfpt, probability, quantile, variance
    from sbmlbound.api.sensitivities import sensitivity
    from sbmlbound.api.studies import scan
    from sbmlbound.api.validation import Validation, validate
    from sbmlbound.api.verification import Verification, verify
    from sbmlbound.importer.sources.catalogue import examples
    from sbmlbound.kernel.certificate.document import Certificate
    from sbmlbound.report.answers import Bound, Distribution, Estimate
    from sbmlbound.report.histogram import Histogram
    from sbmlbound.report.inspection import Inspection
    from sbmlbound.report.scan import Scan
    from sbmlbound.report.studies.fit import Fit
    from sbmlbound.report.studies.sensitivity import Sensitivity
else:
    # Names load on first use, so that `--help` and `verify` import nothing that they do not need.
    # No submodule may have one of these names: importing it would replace the function.
    _EXPORTS = {
        "api.estimation": ("estimate",),
        "api.fitting": ("fit",),
        "api.model": ("Model", "inspect", "load"),
        "api.questions": ("cdf", "distribution", "expect", "mfpt", "probability", "quantile", "variance"),
        "api.sensitivities": ("sensitivity",),
        "api.studies": ("scan",),
        "api.validation": ("Validation", "validate"),
        "api.verification": ("Verification", "verify"),
        "importer.sources.catalogue": ("examples",),
        "kernel.certificate.document": ("Certificate",),
        "report.answers": ("Bound", "Distribution", "Estimate"),
        "report.histogram": ("Histogram",),
        "report.inspection": ("Inspection",),
        "report.scan": ("Scan",),
        "report.studies.fit": ("Fit",),
        "report.studies.sensitivity": ("Sensitivity",),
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
    "Estimate",
    "Fit",
    "Histogram",
    "Inspection",
    "Model",
    "ModelError",
    "OptionError",
    "ProofError",
    "SbmlboundError",
    "Scan",
    "Sensitivity",
    "Validation",
    "Verification",
    "cdf",
    "distribution",
    "estimate",
    "examples",
    "expect",
    "fit",
    "inspect",
    "load",
    "mfpt",
    "probability",
    "quantile",
    "scan",
    "sensitivity",
    "validate",
    "variance",
    "verify",
]
