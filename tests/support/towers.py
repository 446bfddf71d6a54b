"""Programmes on claims in whole numbers, from the joint masses of three totals by an FFT."""

import numpy as np

import spa_gen as sg

SIZES = np.array([1, 2, 5, 8, 12])
TREATIES = {
    "before": sg.QuotaShare(0.5),
    "low": sg.ExcessOfLoss(deductible=1, limit=1.5, annual_deductible=0.5, reinstatements=[1]),
    "high": sg.ExcessOfLoss(deductible=2.5, limit=3, annual_limit=3, share=0.8),
    "stop": sg.StopLoss(deductible=8, limit=2, share=0.5),
    "after": sg.QuotaShare(0.1),
}


def outcomes(generating_function, weights):
    """Masses, and each amount under `TREATIES`. The count's PGF is at one claim's transform."""
    low, high = np.clip(SIZES - 2, 0, 3), np.clip(SIZES - 5, 0, 6)
    claim = np.zeros((64, 48, 64))
    claim[SIZES - low - high, low, high] = weights
    masses = np.fft.irfftn(generating_function(np.fft.rfftn(claim))).ravel()
    rest, to_low, to_high = np.indices(claim.shape).reshape(3, -1) / 2
    gross = 2 * (rest + to_low + to_high)
    paid = {"before": gross / 2, "low": np.clip(to_low - 0.5, 0, 3)}
    paid["high"] = 0.8 * np.minimum(to_high, 3)
    paid["stop"] = 0.5 * np.clip(gross - sum(paid.values()) - 8, 0, 2)
    paid["after"] = 0.1 * (gross - sum(paid.values()))
    ceded = sum(paid.values())
    return masses, {**paid, "ceded": ceded, "net": gross - ceded}


def tvar(masses, amounts, level):
    order = np.argsort(amounts)
    quantile = amounts[order][np.searchsorted(np.cumsum(masses[order]), level)]
    return quantile + masses @ np.maximum(amounts - quantile, 0) / (1 - level)
