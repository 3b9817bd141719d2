"""From the errors of each signal to each study's figures, with 95 % bootstrap intervals."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from radar_safe.evaluation.benchmark.cases import DEFAULT, LOW_SNR_DB
from radar_safe.evaluation.metrics import bootstrap_interval, root_mean_square

PAPER_SCORES = ("fnr", "fpr", "nn_rmse")
RATES = ("fnr", "fpr", "resolved")
NEAR_SELECTOR_DB = (-9.0, -3.0)  # tones' own SNR
BOUND_FROM_DB = -5.0  # a lone tone's errors are pooled from here up
RESAMPLES = 400


def summarise(errors: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables that the studies in `errors` give, by name."""
    study = {name: errors[errors["study"] == name] for name in ("snr", "tradeoff", "bound", "pair", "unequal")}
    snr, bound = study["snr"], study["bound"]
    near_selector = snr[~snr["count_known"] & snr["tone_snr_db"].between(*NEAR_SELECTOR_DB)]
    tables = {
        "low_snr": _table(low_snr(snr), ["method", "count_known"], PAPER_SCORES),
        "snr": _table(snr, ["method", "count_known", "level"], PAPER_SCORES),
        "snr_estimate": _table(near_selector, ["method"], ["snr_error_db"]),
        "tradeoff": _table(study["tradeoff"], ["method", "variant"], PAPER_SCORES),
        "equal_fpr": _at_safes_fpr(study["tradeoff"]),
        "bound": _table(bound, ["method", "level"], ["over_bound"], root_mean_square),
        "bound_pooled": _table(bound[bound["level"] >= BOUND_FROM_DB], ["method"], ["over_bound"], root_mean_square),
        "pair": _table(study["pair"], ["method", "level"], ["resolved", "fpr"]),
        "unequal": _table(study["unequal"], ["method", "level"], ["resolved", "fpr"]),
        "ablation": _ablation(errors[errors["study"] == "ablation"]),
    }
    return {name: table for name, table in tables.items() if len(table)}


def low_snr(errors: pd.DataFrame) -> pd.DataFrame:
    return errors[(errors["scene"] == "paper") & errors["level"].between(*LOW_SNR_DB)]


def _figure(name: str, values: pd.Series, statistic: Callable[[np.ndarray], float] = np.mean) -> dict[str, float]:
    known = values.dropna().to_numpy(float)
    low, high = bootstrap_interval(known, statistic, resamples=RESAMPLES)
    if name.endswith(RATES) and low == high and low in (0, 1):
        # All signals agree, so resampling shows nothing. The exact binomial limit on the share that could differ does.
        unseen = 1 - 0.025 ** (1 / len(known))
        low, high = max(low - unseen, 0), min(high + unseen, 1)
    return {name: statistic(known) if len(known) else np.nan, f"{name}_low": low, f"{name}_high": high}


def _table(
    errors: pd.DataFrame, keys: list[str], scores: Sequence[str], statistic: Callable[[np.ndarray], float] = np.mean
) -> pd.DataFrame:
    rows = []
    for values, group in errors.groupby(keys, sort=False):
        rows.append(dict(zip(keys, values, strict=True)) | {"signals": len(group)})
        for score in scores:
            rows[-1] |= _figure(score, group[score], statistic)
    return pd.DataFrame(rows)


def _at_safes_fpr(errors: pd.DataFrame) -> pd.DataFrame:
    """Each method's FNR where its curve has the FPR of the default `safe`, and `safe`'s FNR less that.

    Both are taken on the signals that they share. A curve that does not reach that FPR gives NaN.
    """
    curves = errors.pivot(index=["level", "signal"], columns=["method", "variant"], values=["fpr", "fnr"])
    if "safe" not in errors["method"].to_numpy():
        return pd.DataFrame()
    rows = []
    for method in errors["method"].unique():
        fpr, fnr = (curves[score][method].dropna() for score in ("fpr", "fnr"))
        if method != "safe" and fpr.shape[1] > 1:
            safe = curves.loc[fpr.index, [(score, "safe", DEFAULT) for score in ("fpr", "fnr")]]
            rows.append({"method": method, **_compare(safe.to_numpy(), fpr.to_numpy(), fnr.to_numpy())})
    return pd.DataFrame(rows)


def _compare(safe: np.ndarray, fpr: np.ndarray, fnr: np.ndarray) -> dict[str, float]:
    """`safe` is `(signal, 2)`, its FPR and FNR; the other method's rates are `(signal, threshold)`."""

    def lead(chosen: np.ndarray, beyond: float | None = None) -> float:
        (safe_fpr, safe_fnr), x, y = (rates[chosen].mean(axis=0) for rates in (safe, fpr, fnr))
        return safe_fnr - np.interp(safe_fpr, np.sort(x), y[np.argsort(x)], beyond, beyond)

    everyone = np.arange(len(safe))
    (safe_fpr, safe_fnr), difference = safe.mean(axis=0), lead(everyone, np.nan)
    low, high = (np.nan, np.nan) if np.isnan(difference) else bootstrap_interval(everyone, lead, resamples=RESAMPLES)
    rates = {"signals": len(safe), "fpr": safe_fpr, "fnr": safe_fnr - difference, "safe_fnr": safe_fnr}
    return rates | {"difference": difference, "difference_low": low, "difference_high": high}


def _ablation(errors: pd.DataFrame) -> pd.DataFrame:
    """Leaving out a stage can move the threshold, so the FNR with K known, which needs none, is the fair measure.

    Its change is against the method's default on the same signals, which makes that interval narrow.
    """
    known = low_snr(errors[errors["count_known"]])
    rows = []
    for (method, variant), group in errors[~errors["count_known"]].groupby(["method", "variant"], sort=False):
        low = low_snr(group)
        own, default = (known[(known["method"] == method) & (known["variant"] == v)] for v in (variant, DEFAULT))
        strong = group[(group["scene"] == "paper") & (group["level"] > LOW_SNR_DB[1])]
        row = {"method": method, "variant": variant, "signals": len(low)}
        row |= _figure("known_fnr", own["fnr"]) | _figure("known_fpr", own["fpr"])
        row |= _figure("known_fnr_change", own["fnr"] - default["fnr"].to_numpy())
        for score in PAPER_SCORES:
            row |= _figure(score, low[score])
        row |= _figure("strong_nn_rmse", strong["nn_rmse"], np.median)
        for scene in ("pair", "unequal"):
            row |= _figure(f"{scene}_resolved", group.loc[group["scene"] == scene, "resolved"])
        rows.append(row)
    return pd.DataFrame(rows)
