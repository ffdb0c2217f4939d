"""A certificate: a question, the intervals claimed for it, and the proofs."""

import json
import math
from dataclasses import dataclass, field, replace
from typing import Any

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate import encoding
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.conclusion import Interval, conclude
from sbmlbound.kernel.certificate.facts import Fact, Proof
from sbmlbound.kernel.certificate.schedules import read_schedule, schedule_to_json
from sbmlbound.kernel.errors import CertificateError, ProofError
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Question
from sbmlbound.kernel.model.ranges import ParameterBox

# Each format only adds kinds of question and of proof to the one before.
FORMAT = 3
_WAY_OUT = "Give a file that --certificate wrote, unchanged."


@dataclass(frozen=True, eq=False)
class Certificate:
    question: Question
    intervals: tuple[Interval, ...]
    proofs: tuple[Proof, ...] = field(repr=False)
    # How the network was read from its file. It plays no part in the proof.
    source: dict[str, Any] = field(default_factory=dict)

    def facts(self, budget: Budget | None = None) -> tuple[Fact, ...]:
        """Check every proof afresh."""
        checker = Checker(self.question.problem, budget or Budget())
        return tuple(fact for proof in self.proofs for fact in checker.check(proof).facts)

    def check(self, budget: Budget | None = None) -> tuple[Interval, ...]:
        """Return the claimed intervals if the proofs imply them. Raise ProofError otherwise."""
        proved = conclude(self.question, self.facts(budget))
        for claim, known in zip(self.intervals, proved, strict=True):
            if not claim.lower <= known.lower <= known.upper <= claim.upper:
                raise ProofError(
                    f"the certificate claims [{claim.lower!r}, {claim.upper!r}], "
                    f"but its proofs give [{known.lower!r}, {known.upper!r}]"
                )
        return self.intervals

    def to_json(self) -> str:
        *earlier, last = (_interval_to_json(interval) for interval in self.intervals)
        document = {
            "format": FORMAT,
            **last,
            "earlier_horizons": earlier,
            "question": encoding.question_to_json(self.question),
            "source": self.source,
            **_chain_to_json(self.question.network),
            **({"resting": _chain_to_json(resting)} if (resting := self.question.resting) else {}),
            "proofs": encoding.proof_to_json(self.proofs),
        }
        return json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n"

    @staticmethod
    def from_json(text: str | bytes) -> "Certificate":
        try:
            if isinstance(text, str):
                text = text.removeprefix("\ufeff")
            return _read(encoding.expect(json.loads(text, object_hook=encoding.read_special), dict))
        except (json.JSONDecodeError, UnicodeDecodeError) as error:
            raise CertificateError(f"this is not a certificate: it is not JSON ({error})\n{_WAY_OUT}") from None
        except KeyError as error:
            raise CertificateError(f"this is not a whole certificate: {error} is missing\n{_WAY_OUT}") from None
        except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise CertificateError(f"the certificate is malformed: {error!s:.200}\n{_WAY_OUT}") from None


def _chain_to_json(network: Network) -> dict[str, Any]:
    schedule = {"schedule": schedule_to_json(network.schedule)} if network.schedule else {}
    return {"network": encoding.network_to_json(network), **schedule}


def _read_chain(data: dict[str, Any], ranges: ParameterBox = ()) -> Network:
    schedule = None
    if "schedule" in data:
        schedule = read_schedule(data["schedule"], {entry["id"] for entry in data["network"]["species"]})
    others = schedule.phases[0].signals if schedule else ranges
    return replace(encoding.read_network(data["network"], [each.id for each in others]), schedule=schedule)


def _interval_to_json(interval: Interval) -> dict[str, float | str | None]:
    return {side: {math.inf: None, -math.inf: "-inf"}.get(value, value) for side, value in interval._asdict().items()}


def _read_interval(data: Any) -> Interval:
    def bound(value: Any) -> float:
        if value in (None, "-inf"):
            return math.inf if value is None else -math.inf
        if type(value) not in (int, float) or float(value) != value:
            raise ValueError(f"the bound {value!r:.40} is not a floating-point number")
        return float(value)

    return Interval(bound(data["lower"]), bound(data["upper"]))


def _read(document: dict[str, Any]) -> Certificate:
    version = encoding.expect(document["format"], int)
    if not 1 <= version <= FORMAT:
        raise CertificateError(
            f"the certificate has format {version!s:.40}, and this version of sbmlbound reads formats 1 to {FORMAT}\n"
            "If a newer sbmlbound wrote it, upgrade."
        )
    resting = _read_chain(encoding.expect(document["resting"], dict)) if "resting" in document else None
    network = _read_chain(document, encoding.read_ranges(document["question"]))
    question = encoding.read_question(document["question"], network, resting)
    intervals = tuple(map(_read_interval, [*encoding.expect(document["earlier_horizons"], list), document]))
    if len(intervals) != len(question.horizons) * (len(question.formulas) or 1):
        raise ValueError("it does not have one interval for each horizon and formula")
    proofs = tuple(encoding.expect(proof, dict) for proof in encoding.expect(document["proofs"], list))
    # Only a proof holds arrays, so the source stays as it was written.
    return Certificate(question, intervals, proofs, encoding.proof_to_json(encoding.expect(document["source"], dict)))
