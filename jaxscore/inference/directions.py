"""Sample moments of a series of directions in radians, in which NaN is a gap."""

import math

import numpy as np

KINDS = ("fisher_lee", "sine")


def resultant(y: np.ndarray) -> complex:
    """The mean of exp(iy)."""
    return complex(np.exp(1j * y[~np.isnan(y)]).mean())


def _columns(y: np.ndarray, kind: str) -> np.ndarray:
    """What a kind of autocorrelation correlates, with 0 at a gap."""
    centred = y - np.angle(resultant(y))
    # A determinant is the same about any direction, and about the mean it loses fewest digits.
    parts = [np.sin(centred)] if kind == "sine" else [np.cos(centred), np.sin(centred)]
    return np.nan_to_num(np.stack(parts, 1))


def _lagged_products(columns: np.ndarray) -> np.ndarray:
    """The sum of U[t] U[t-k]' for every lag k."""
    size = 1 << (2 * len(columns) - 1).bit_length()
    transform = np.fft.rfft(columns, size, axis=0)
    products = np.fft.irfft(transform[:, :, None] * transform[:, None].conj(), size, axis=0)
    return products[: len(columns)]


def autocovariances(y: np.ndarray, lags: int, kind: str) -> np.ndarray:
    """Matrices for lags 0 to `lags`, whose determinants are the circular autocovariances.

    Sines are divided by the number of observations (Harvey, Hurn and Thiele, 2019, equation 22),
    and unit vectors by the number of pairs (Ogata and Shiohama, 2023, equation 11).
    """
    pairs = _lagged_products(1.0 * ~np.isnan(y)[:, None])[: lags + 1].round()
    divisor = np.where(pairs > 0, pairs[0] if kind == "sine" else pairs, np.nan)
    return _lagged_products(_columns(y, kind))[: lags + 1] / divisor


def determinants(matrices: np.ndarray) -> np.ndarray:
    """Of matrices of one or two rows, which may be NaN."""
    if matrices.shape[1] == 1:
        return matrices[:, 0, 0]
    return matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]


def periodogram(y: np.ndarray, kind: str) -> np.ndarray:
    """The transform of the autocovariances at each frequency 2 pi j / n, for j from 0 to n - 1.

    Every lag has the same divisor here, which keeps the result from being negative.
    """
    values = determinants(_lagged_products(_columns(y, kind)) / np.count_nonzero(~np.isnan(y)))
    return np.maximum(2 * np.fft.fft(values).real - values[0], 0) / (2 * math.pi)


def smoothed(ordinates: np.ndarray, span: int) -> np.ndarray:
    """The mean of `span` neighbours, an odd number, round the whole circle of frequencies."""
    return np.convolve(np.pad(ordinates, span // 2, "wrap"), np.full(span, 1 / span), "valid")
