"""The options of a search."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Method: TypeAlias = Literal["auto", "sdp", "states"]


@dataclass(frozen=True)
class Settings:
    rtol: float = 0.01
    time_limit: float = 60.0  # seconds
    memory_limit: float = 4.0  # GiB
    method: Method = "auto"
    order: int | None = None  # one SDP relaxation, with no refinement
    solver: str | None = None
    cores: int | None = None  # None is all of them
