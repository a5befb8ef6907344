"""Partial autocorrelations of a vector process, from its autocovariance matrices."""

import numpy as np


def partial_determinants(covariances: np.ndarray) -> np.ndarray:
    """By lag from 0, the determinant of the last coefficient of the best linear predictor.

    `covariances[k]` is E(U[t] U[t-k]'). For one column this is the usual partial autocorrelation.
    It is Whittle's recursion, and gives NaN from the lag at which the predictor is not unique.
    """
    values = np.full(len(covariances), np.nan)
    values[0] = 1
    forward = backward = covariances[:0]
    ahead = behind = covariances[0]
    singular = 1e-13 * abs(np.linalg.det(covariances[0]))
    for lag in range(1, len(covariances)):
        if not abs(np.linalg.det(behind)) > singular or np.isnan(covariances[lag]).any():
            break
        unexplained = covariances[lag] - (forward @ covariances[lag - 1 : 0 : -1]).sum(0)
        last, mirror = unexplained @ np.linalg.inv(behind), unexplained.T @ np.linalg.inv(ahead)
        forward, backward = (
            np.concatenate([forward - last @ backward[::-1], last[None]]),
            np.concatenate([backward - mirror @ forward[::-1], mirror[None]]),
        )
        ahead, behind = ahead - last @ unexplained.T, behind - mirror @ unexplained
        values[lag] = np.linalg.det(last)
    return values
