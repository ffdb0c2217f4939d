"""A model as sbmlbound understood it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.model.network import Network
from sbmlbound.language.text import fit_for_print
from sbmlbound.runtime.settings import Kinetics, Settings

if TYPE_CHECKING:
    from sbmlbound.importer.protocol.assembly import Continuation

Value: TypeAlias = int | float | str | Fraction

_Item = TypeVar("_Item")


class FrozenMap(Mapping[str, _Item]):
    """A read-only dictionary that, unlike a mapping proxy, can be pickled."""

    def __init__(self, items: Mapping[str, _Item]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> _Item:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True, repr=False)
class ImportedModel:
    """A reaction network on molecule counts, and where it came from. Get one from `load`.

    Attributes:
        notes: The conventions that were applied in reading the file.
        scale: Molecules per substance unit of the file, whether it was given or found.
        scale_given: Whether the user gave it.
        overrides: What `set` changed, by id.
        random_counts: The initial counts that `set` made random, each as text.
        hold: The ids of the species that are held.
        without: The ids of the reactions that are left out.
        infer_reactions: Whether rate rules are read as reactions.
        start_overrides: What `start_set` changed before time 0, by id.
        resting: With `start="steady"`, the network before time 0.
        source: How the user named the model.
        sha256: The hash of the bytes that were read.
        linked: The hash of each further file that was read, by its path from the model's folder or archive.
        sbml: The document as SBML text, without the overrides.
        parameters: Constant parameters (local ones as `reaction.k`) and compartment sizes, in the file's units.
        symbols: Everything that a condition may name, as a formula over molecule counts.
        unusable: For each id that a condition may not name, the reason.
        names: The name of each of those ids, or the id where it has none.
        is_rounded: Whether a rate has an irrational constant.
        folds_signals: Whether a value that time or an event sets turned out constant, and so is not in the schedule.
    """

    name: str
    network: Network
    notes: tuple[str, ...]
    time_unit: str | None
    scale: Fraction
    scale_given: bool
    kinetics: Kinetics
    overrides: Mapping[str, Fraction]
    random_counts: Mapping[str, str]
    hold: tuple[str, ...]
    without: tuple[str, ...]
    infer_reactions: bool
    source: str
    sha256: str
    linked: Mapping[str, str]
    sbml: str
    parameters: Mapping[str, Fraction]
    symbols: Mapping[str, Expression]
    unusable: Mapping[str, str]
    names: Mapping[str, str]
    is_rounded: bool
    folds_signals: bool
    start_overrides: Mapping[str, Fraction]
    # Builds the model again from the parsed file, with the options of `load` that are given.
    _revise: Callable[[Settings], "ImportedModel"] = field(compare=False)
    # Works out a schedule that has an end, past a horizon.
    _continue: "Continuation | None" = field(compare=False, default=None)
    resting: Network | None = None

    def set(self, values: Mapping[str, Any] | None = None, /, **more: Value) -> Self:
        """A copy with other parameters, compartment sizes or initial counts, each named by its id or name."""
        return type(self)(**vars(self._revise(Settings.of({"set": {**(values or {}), **more}}))))

    def __repr__(self) -> str:
        size = f"{len(self.network.species)} species, {len(self.network.reactions)} reactions"
        return fit_for_print(f"<Model {self.name!r}: {size}>")
