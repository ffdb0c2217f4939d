"""Simulation as a check on a proof, and the report that shows both."""

from sbmlbound.validation.result import Validation
from sbmlbound.validation.run import validate

__all__ = ["Validation", "validate"]
