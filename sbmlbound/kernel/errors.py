"""The errors that sbmlbound raises. A message's first line names the cause, and further lines the way out."""


class SbmlboundError(Exception):
    """The root of every error that sbmlbound raises."""


class ModelError(SbmlboundError):
    """The model cannot be read, or is not a Markov chain that sbmlbound can work with."""


class ConditionError(SbmlboundError):
    """A condition cannot be understood."""


class OptionError(SbmlboundError):
    """An option has a value that cannot be used."""


class CertificateError(SbmlboundError):
    """The input is not a readable certificate."""


class ProofError(SbmlboundError):
    """A certificate was read, but does not prove what it claims."""
