"""What a script claims to reproduce. It exits with an error if any claim fails."""

from statistics import NormalDist

FALSE_ALARMS = 0.01
"""The chance that Monte Carlo error alone fails one family of comparisons."""


def critical_gap(comparisons: int) -> float:
    """The standard errors within which all of so many estimates should lie, by Bonferroni."""
    return NormalDist().inv_cdf(1 - FALSE_ALARMS / 2 / comparisons)


def last_digit(printed: str) -> float:
    """One unit in the last place of a printed number."""
    return 10.0 ** -len(printed.partition(".")[2])


class Claims:
    """Collects verdicts, so that a script prints all of its tables before it fails."""

    def __init__(self) -> None:
        self.count, self.failed = 0, list[str]()

    def check(self, claim: str, holds: object) -> None:
        self.count += 1
        self.failed += [claim] * (not holds)

    def near(self, label: str, ours: float, target: float, tolerance: float) -> None:
        claim = f"{label}, {ours:.8g}, is within {tolerance:.2g} of {target:.8g}"
        self.check(claim, abs(ours - target) <= tolerance)

    def as_printed(self, label: str, ours: float, printed: str) -> None:
        """Half of the last digit is for rounding, and half for the authors' optimiser."""
        self.near(label, ours, float(printed), last_digit(printed))

    def settle(self) -> None:
        print(f"\n{self.count - len(self.failed)} of {self.count} checks hold.")
        if self.failed:
            raise SystemExit("\n".join(["It is not so that:", *self.failed]))
