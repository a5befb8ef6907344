"""Motions that add up: a trend and a seasonal, or a long run and a short run."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.errors import SpecificationError
from jaxscore.models.motions.base import Drive, Motion, Own, Scaling, StaticFit
from jaxscore.models.motions.links import Link
from jaxscore.models.starts import Draw, Start
from jaxscore.parameters.constraints import Constraint
from jaxscore.parameters.domains import Domain, real

_MOST_PARTS = 20


class Sum(Motion):
    """Motions added together, as in `js.RandomWalk() + js.Seasonal(4)`. One score drives them all.

    The trend, or else the first `Dynamics`, carries the only level and keeps its names. Each other
    part's names start with its kind, numbered from the second of that kind: `seasonal.kappa`,
    `dynamics2.phi`. A scaling or a link given to any part holds for all.
    """

    parts: tuple[Motion, ...]

    def __init__(self, parts: Sequence[Motion]) -> None:
        if not isinstance(parts, Sequence) or len(parts) < 2:
            raise SpecificationError(f"A sum needs a list of at least two motions, not {parts!r}.")
        for part in parts:
            if not isinstance(part, Motion):
                raise SpecificationError(
                    f"Only motions add up, as in js.RandomWalk() + js.Seasonal(4), not {part!r}."
                )
        self.parts = tuple(p for one in parts for p in getattr(one, "parts", (one,)))

    def __check_init__(self) -> None:
        if len(self.parts) > _MOST_PARTS:
            raise SpecificationError(
                f"A sum takes at most {_MOST_PARTS} motions, not {len(self.parts)}."
            )
        if sum(part.wanders for part in self.parts) > 1:
            raise SpecificationError(
                "Two trends in one sum cannot be told apart. Keep one: js.RandomWalk(drift=True) "
                "or js.LocalLinearTrend()."
            )
        names = Counter(n for i in range(len(self.parts)) for n in self._names(i).values())
        if repeated := [name for name, count in names.items() if count > 1]:
            raise SpecificationError(
                f"The name {repeated[0]!r} occurs twice in the sum. Give each regressor to one "
                "part, under a name that no parameter has."
            )
        _ = self.link

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def _agreed(self, keyword: str, default: Any) -> Any:
        given = list(dict.fromkeys(v for p in self.parts if (v := getattr(p, keyword)) != default))
        if len(given) > 1:
            raise SpecificationError(
                f"The parts of a sum share one {keyword}, but they have {given[0]!r} and "
                f"{given[1]!r}. Give it to one part only."
            )
        return given[0] if given else default

    @property  # type: ignore[misc]
    def scaling(self) -> Scaling:  # type: ignore[override]
        return self._agreed("scaling", "natural")

    @property  # type: ignore[misc]
    def link(self) -> Link:  # type: ignore[override]
        return self._agreed("link", None)

    @property
    def _leader(self) -> int:
        ranks = [(not part.wanders, part.longest_period > 0) for part in self.parts]
        return ranks.index(min(ranks))

    @property
    def level_name(self) -> str:  # type: ignore[override]
        return self.parts[self._leader].level_name

    @property
    def wanders(self) -> bool:  # type: ignore[override]
        return self.parts[self._leader].wanders

    @property
    def x_names(self) -> tuple[str, ...]:
        return tuple(name for part in self.parts for name in part.x_names)

    @property
    def cross_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.cross_names))

    @property
    def uses_leverage(self) -> bool:
        return any(part.uses_leverage for part in self.parts)

    @property
    def longest_period(self) -> float:
        return max(part.longest_period for part in self.parts)

    def _prefix(self, i: int) -> str:
        if i == self._leader:
            return ""
        label = self.parts[i].label
        number = sum(part.label == label for part in self.parts[: i + 1])
        return f"{label}{number if number > 1 else ''}."

    def _names(self, i: int) -> dict[str, str]:
        """For each parameter of part `i` that the sum keeps, its name in the sum."""
        part, prefix = self.parts[i], self._prefix(i)
        kept = [n for n in part.domains(real) if not (prefix and n == part.level_name)]
        return {name: name if name in part.x_names else prefix + name for name in kept}

    def _joined(self, each: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        return {
            whole: values[name]
            for i, values in enumerate(each)
            for name, whole in self._names(i).items()
            if name in values
        }

    def _split(self, own: Own) -> Iterator[tuple[Motion, Own]]:
        zero = jnp.zeros_like(next(iter(own.values())))
        for i, part in enumerate(self.parts):
            yield part, {part.level_name: zero} | {n: own[w] for n, w in self._names(i).items()}

    def domains(self, level: Domain) -> dict[str, Domain]:
        return self._joined([part.domains(level) for part in self.parts])

    def optional_terms(self) -> list[list[str]]:
        groups = []
        for i, part in enumerate(self.parts):
            names = self._names(i)
            gains = [name for name in names if name.startswith(("kappa", "leverage"))]
            gains = [] if part.wanders else gains
            groups += [[names[n] for n in terms] for terms in (gains, *part.optional_terms())]
        return [terms for terms in groups if terms]

    def constraints(self, prefix: str) -> tuple[Constraint, ...]:
        numbered = enumerate(self.parts)
        return tuple(c for i, part in numbered for c in part.constraints(prefix + self._prefix(i)))

    def columns(self, t: np.ndarray, x: Mapping[str, Any]) -> dict[str, Any]:
        return self._joined([part.columns(t, x) for part in self.parts])

    def initial(self, own: Own) -> Any:
        return tuple(part.initial(values) for part, values in self._split(own))

    def signal(self, own: Own, state: Any, x: Mapping[str, Array]) -> Array:
        pairs = zip(self._split(own), state, strict=True)
        first, *rest = (part.signal(values, one, x) for (part, values), one in pairs)
        return sum(rest, first)

    def advance(self, own: Own, state: Any, drive: Drive) -> Any:
        pairs = zip(self._split(own), state, strict=True)
        return tuple(part.advance(values, one, drive) for (part, values), one in pairs)

    def start(self, static: StaticFit, draw: Draw) -> Start:
        # The parts that follow the level share the gain that one of them would have alone.
        sharing = max(sum(not part.longest_period for part in self.parts), 1)
        static = static._replace(response=static.response * sharing)
        minor = static._replace(minor=True, level=0 * static.level, early=0 * static.early)
        starts = [
            part.start(static if i == self._leader else minor, draw)
            for i, part in enumerate(self.parts)
        ]
        return Start(*(self._joined(fields) for fields in zip(*starts, strict=True)))
