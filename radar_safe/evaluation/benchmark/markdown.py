"""The summary as the Markdown tables of tables.md."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from radar_safe.evaluation.benchmark.cases import ABLATION_SCENES, DEFAULT, PAIR_SNR_DB, UNEQUAL_GAP_BINS, WEAK_SNR_DB
from radar_safe.evaluation.benchmark.summary import BOUND_FROM_DB, NEAR_SELECTOR_DB, low_snr

# The FNRs, in per cent, that the paper's text gives, by method and whether K is known.
PAPER_FNR = {
    ("safe-paper", True): 13.0,
    ("safe-paper", False): 13.0,
    ("music", True): 14.95,
    ("swinfreq", False): 21.76,
}


def markdown(tables: dict[str, pd.DataFrame], errors: pd.DataFrame) -> str:
    titled = titled_tables(tables, errors)
    return "\n\n".join(f"**{title}**\n\n{_text(table)}" for title, table in titled.items()) + "\n"


def titled_tables(tables: dict[str, pd.DataFrame], errors: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The titles name the SNRs that `errors` holds. Brackets hold 95 % intervals, unless a title says otherwise."""
    levels = low_snr(errors)["level"]
    low = f"{levels.min():g} to {levels.max():g} dB" if len(levels) else "no low SNR"
    near = "{:g} to {:g} dB".format(*NEAR_SELECTOR_DB)
    gaps = "{:g} to {:g} bins".format(*UNEQUAL_GAP_BINS)
    found = "Per cent of signals with both tones found (and FPR %), K unknown"
    sections: dict[str, tuple[str, Callable[[pd.DataFrame], pd.DataFrame]]] = {
        "low_snr": (f"The paper's study, {low}", _low_snr),
        "equal_fpr": (f"FNR at the FPR of `safe`, K unknown, {low}", _equal_fpr),
        "bound": ("One tone, K known: RMSE over the Cramer-Rao bound, by SNR", lambda t: _bound(t, tables)),
        "snr_estimate": (f"The SNR reported for tones of {near}, K unknown", _snr_estimate),
        "pair": (f"Two tones of {PAIR_SNR_DB:g} dB, by their gap. {found}", lambda t: _resolved(t, "bin")),
        "unequal": (
            f"A tone of {WEAK_SNR_DB:g} dB, {gaps} from a stronger one, by that one's lead. {found}",
            lambda t: _resolved(t, "dB"),
        ),
        "ablation": (f"Ablations: K unknown and {low}, unless stated", _ablation),
    }
    return {title: build(tables[name]) for name, (title, build) in sections.items() if name in tables}


def _text(table: pd.DataFrame) -> str:
    def line(cells: Iterable[object]) -> str:
        return f"| {' | '.join(map(str, cells))} |"

    return "\n".join([line(table.columns), "|---" * table.shape[1] + "|", *map(line, table.to_numpy())])


def _cells(table: pd.DataFrame, score: str, form: str, scale: float = 1, interval: bool = False) -> pd.Series:
    def cell(row: pd.Series) -> str:
        if np.isnan(row[score]):
            return "-"
        text = f"{scale * row[score]:{form}}"
        if interval and not np.isnan(row[f"{score}_low"]):
            text += f" ({scale * row[f'{score}_low']:{form}} to {scale * row[f'{score}_high']:{form}})"
        return text

    return table.apply(cell, axis=1)


def _names(table: pd.DataFrame) -> pd.Series:
    return "`" + table["method"] + "`"


def _low_snr(table: pd.DataFrame) -> pd.DataFrame:
    table = table.sort_values("count_known", kind="stable")
    keys = zip(table["method"], table["count_known"], strict=True)
    columns = {
        "Method": _names(table),
        "K": table["count_known"].map({True: "known", False: "unknown"}),
        "FNR %": _cells(table, "fnr", ".1f", 100, interval=True),
        "FPR %": _cells(table, "fpr", ".1f", 100, interval=True),
        "NN-RMSE": _cells(table, "nn_rmse", ".4f", interval=True),
        "Paper's FNR %": [f"{PAPER_FNR[key]:.2f}" if key in PAPER_FNR else "" for key in keys],
    }
    return pd.DataFrame(columns)


def _equal_fpr(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Method": _names(table),
        "Signals": table["signals"],
        "FPR %": _cells(table, "fpr", ".1f", 100),
        "FNR %": _cells(table, "fnr", ".1f", 100),
        "FNR % of `safe`": _cells(table, "safe_fnr", ".1f", 100),
        "Difference": _cells(table, "difference", "+.1f", 100, interval=True),
    }
    return pd.DataFrame(columns)


def _by_level(table: pd.DataFrame, cells: pd.Series, unit: str) -> pd.DataFrame:
    wide = table.assign(Method=_names(table), cell=cells).pivot(index="Method", columns="level", values="cell")
    return wide.loc[_names(table).unique()].rename(columns=lambda level: f"{level:g} {unit}").reset_index()


def _bound(table: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    cells = _cells(table, "over_bound", ".2f").where(table["over_bound"] < 10, _cells(table, "over_bound", ".0f"))
    wide = _by_level(table, cells, "dB")
    if "bound_pooled" in tables:
        wide[f"From {BOUND_FROM_DB:g} dB up"] = _cells(tables["bound_pooled"], "over_bound", ".2f", interval=True)
    return wide


def _snr_estimate(table: pd.DataFrame) -> pd.DataFrame:
    error = _cells(table, "snr_error_db", ".2f", interval=True)
    return pd.DataFrame({"Method": _names(table), "Mean absolute error, dB": error})


def _resolved(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    cells = _cells(table, "resolved", ".0f", 100) + " (" + _cells(table, "fpr", ".0f", 100) + ")"
    return _by_level(table, cells, unit)


def _ablation(table: pd.DataFrame) -> pd.DataFrame:
    level = dict(ABLATION_SCENES)
    change = _cells(table, "known_fnr_change", "+.1f", 100, interval=True)
    columns = {
        "Method": _names(table),
        "Variant": table["variant"],
        "FNR %, K known": _cells(table, "known_fnr", ".1f", 100),
        "Change from default": change.where(table["variant"] != DEFAULT, ""),
        "FPR %, K known": _cells(table, "known_fpr", ".1f", 100),
        "FNR %": _cells(table, "fnr", ".1f", 100),
        "FPR %": _cells(table, "fpr", ".1f", 100),
        "NN-RMSE": _cells(table, "nn_rmse", ".4f"),
        f"Median NN-RMSE at {level['paper']:g} dB": _cells(table, "strong_nn_rmse", ".5f"),
        f"Pair {level['pair']:g} bin apart, %": _cells(table, "pair_resolved", ".0f", 100),
        f"Tones {level['unequal']:g} dB apart, %": _cells(table, "unequal_resolved", ".0f", 100),
    }
    return pd.DataFrame(columns)
