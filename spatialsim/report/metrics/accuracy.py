"""How close the assessments came, and how often they converged."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialsim.contracts.advice import OLD_INDEX, STALE_INDEX
from spatialsim.report.metrics.intervals import MetricSample
from spatialsim.scenario.management.judging import PARAMETER_BIAS
from spatialsim.scenario.section import ALL

WHO = ["procedure", "stock", "area"]
QUANTITIES = ("ssb", "f", "recruitment", "staying")
NOT_FITTED = ("perfect-knowledge", "")  # the second is a rule with no assessment
OFTEN = 0.05  # of its occasions; a procedure that fails on more is named beside its rank
_FROM_AN_EXCEPTION = re.compile(r"(^|: )[A-Z]\w*:( |$)")


class Trouble(NamedTuple):
    """The share of its occasions on which a procedure failed, and its commonest reason."""

    share: float
    reason: str

    def __str__(self) -> str:
        how_often = f"failed or fell back on {self.share:.0%} of occasions"
        if _FROM_AN_EXCEPTION.search(self.reason):
            return f"{how_often}, most often through an error in its code, which fits.csv gives"
        return f"{how_often}, most often with: {self.reason}"


def relative_errors(
    parts: Iterable[pd.DataFrame], first_assessment: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The errors, estimate / truth − 1: in the last year of each fit, and in every year of the
    first fits."""
    last = []
    first = []
    for part in parts:
        errors = part[["replicate", *WHO, "assessment_year", "year"]].copy()
        for name in (name for name in QUANTITIES if name in part):
            errors[name] = (
                part[name] / part[f"true_{name}"].where(part[f"true_{name}"] > 0) - 1
            ).astype("float32")
        is_last = errors["year"].diff(-1).fillna(0) >= 0  # each fit's years are in order
        last.append(
            errors[is_last].assign(estimate=part["ssb"][is_last], truth=part["true_ssb"][is_last])
        )
        first.append(errors[errors["assessment_year"] == first_assessment])
    if not last:
        return pd.DataFrame(), pd.DataFrame()
    return pd.concat(last, ignore_index=True), pd.concat(first, ignore_index=True)


def _row(who: tuple[Any, ...], metric: str, values: dict[str, float]) -> dict[str, Any]:
    return (
        dict(zip(("procedure", "stock", "region"), who, strict=True)) | {"metric": metric} | values
    )


def _sampled(who: tuple[Any, ...], metric: str, by_replicate: pd.Series) -> dict[str, Any]:
    replicates = by_replicate.index.get_level_values("replicate").to_numpy()
    sample = MetricSample(replicates, by_replicate.to_numpy(np.float64)[:, None])
    return _row(who, metric, sample.described(metric)) | {"sample": sample}


def error_metrics(
    last: pd.DataFrame, first: pd.DataFrame, tolerance: float
) -> Iterator[dict[str, Any]]:
    """`_error` and `_risk` are of each fit's last year. `_error_first` is the median over the years
    of the first fit. `_cape` sums, over those years, the size of the median error in per cent."""
    names = [name for name in QUANTITIES if name in last]
    for who, table in last.groupby(WHO, sort=False) if len(last) else ():
        for name in (name for name in names if table[name].notna().any()):
            errors = table[name].dropna().astype(float)
            yield _sampled(who, f"{name}_error", errors.groupby(table["replicate"]).median())
            risk = (errors.abs() > tolerance).groupby(table["replicate"]).mean()
            yield _sampled(who, f"{name}_risk", risk)
    for who, table in first.groupby(WHO, sort=False) if len(first) else ():
        by_replicate, by_year = (
            table.groupby(key)[names].median() for key in ("replicate", "year")
        )
        for name in (name for name in names if by_year[name].notna().any()):
            yield _sampled(who, f"{name}_error_first", by_replicate[name])
            yield _row(
                who,
                f"{name}_cape",
                {"value": 100 * float(by_year[name].abs().sum()), "replicates": len(by_replicate)},
            )


def parameter_errors(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The errors, estimate / truth − 1, as the column `error`. A true value of zero has no relative
    error."""
    tables = [part[part["truth"] != 0] for part in parts]
    if not tables:
        return pd.DataFrame()
    table = pd.concat(tables, ignore_index=True)
    errors = (table["estimate"] - table["truth"]) / table["truth"].abs()
    return table[["replicate", *WHO, "parameter"]].assign(error=errors)


def parameter_metrics(errors: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for (*who, name), table in (
        errors.groupby([*WHO, "parameter"], sort=False) if len(errors) else ()
    ):
        yield _sampled(tuple(who), PARAMETER_BIAS + name, table.set_index("replicate")["error"])


class FitCounts:
    """Convergence by replicate, the reasons for failures, and each replicate's last estimates.

    `total` and `failed` count fits alone. `methods` gives each procedure's assessment, for results
    that do not store it.
    """

    def __init__(self, parts: Iterable[pd.DataFrame], methods: dict[str, str]) -> None:
        rates = []
        failures = []
        latest = []
        self.total = self.failed = self.failed_rules = self.fallbacks = self.stale = self.old = 0
        self.unfitted: set[str] = set()
        self._failed_occasions = Counter[str]()
        for part in (part for part in parts if len(part)):
            method = part["method"] if "method" in part else part["procedure"].map(methods)
            fitted = ~method.isin(NOT_FITTED)
            trouble = part["reason"] != ""
            failed = int((fitted & ~part["converged"]).sum())
            self.total += int(fitted.sum())
            self.failed += failed
            self.failed_rules += int(trouble.sum()) - failed
            self.fallbacks += int((part["fallback"] != "").sum())
            self.stale += int(part.filter(regex=f"^{STALE_INDEX}").notna().any(axis=1).sum())
            self.old += int(part.filter(regex=f"^{OLD_INDEX}").notna().any(axis=1).sum())
            self.unfitted |= set(part["procedure"][~fitted])
            occasions = part[trouble].drop_duplicates(["procedure", "stock", "replicate", "year"])
            self._failed_occasions.update(occasions["procedure"])
            by_replicate = part[fitted].groupby(["procedure", "stock", "replicate"], sort=False)
            rates.append(by_replicate["converged"].mean())
            failures.append(
                part[trouble].assign(
                    reason=part["reason"][trouble].str.replace(
                        r"still [\d.e+-]+", "not zero", regex=True
                    )
                )
            )
            failures[-1] = failures[-1].groupby(["procedure", "stock", "reason", "fallback"]).size()
            wanted = [
                name
                for name in part
                if name.startswith(("mean_recruitment", "recruitment_sd", "numbers_sd"))
            ]
            latest.append(
                part[part["converged"]].drop_duplicates([*WHO, "replicate"], keep="last")[
                    [*WHO, *wanted]
                ]
            )
        self._rates = pd.concat(rates) if rates else None
        self.failures = (
            pd.concat(failures).groupby(level=[0, 1, 2, 3]).sum().rename("fits").reset_index()
            if rates
            else pd.DataFrame()
        )
        self.parameters = pd.concat(latest, ignore_index=True) if rates else pd.DataFrame()

    def troubles(self, occasions: dict[str, int]) -> dict[str, Trouble]:
        """The failures by procedure, given the times that each was called on."""
        found = {}
        for procedure, failed in self._failed_occasions.items():
            reasons = self.failures[self.failures["procedure"] == procedure].groupby("reason")
            found[procedure] = Trouble(
                failed / occasions[procedure], reasons["fits"].sum().idxmax()
            )
        return found

    def metrics(self) -> Iterator[dict[str, Any]]:
        for who, rates in (
            self._rates.groupby(level=[0, 1], sort=False) if self._rates is not None else ()
        ):
            yield _sampled((*who, ALL), "convergence", rates)
