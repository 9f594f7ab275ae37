"""Attention checks and completion time, as further indicators of a person's class."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit

from ..._arrays import Array
from .._prior import Prior

_GAP_PRIOR = Prior(-3.0, 5.0, 1.0)  # a gap is the softplus of its parameter, and so positive


@dataclass(frozen=True, eq=False)
class Evidence:
    """NaN is unknown, and says nothing.

    The careless fail each check more often than the others. Log time is normal, with one SD so
    that a very slow person never looks more careless, and with a lower mean for the careless.
    The parameters are each check's logit, each check's gap, then the time's mean, gap and log SD.
    """

    failures: Array  # (N, checks) 0 or 1
    log_times: Array | None  # (N,) standardised

    def subset(self, rows: Array) -> "Evidence":
        times = None if self.log_times is None else self.log_times[rows]
        return Evidence(self.failures[rows], times)

    def unknown(self, n_persons: int) -> "Evidence":
        """The same indicators, for persons of whom none is known."""
        times = None if self.log_times is None else np.full(n_persons, np.nan)
        return Evidence(np.full((n_persons, self.failures.shape[1]), np.nan), times)

    def priors(self) -> list[Prior]:
        count = self.failures.shape[1]
        priors = [Prior(-6.0, 3.0, 1.0)] * count + [_GAP_PRIOR] * count
        if self.log_times is None:
            return priors
        return [*priors, Prior(-3.0, 3.0, 1.0), _GAP_PRIOR, Prior(-1.5, 1.0, 0.5)]

    def start(self) -> Array:
        rates = (np.nansum(self.failures, axis=0) + 0.5) / ((self.failures >= 0).sum(axis=0) + 1)
        of_checks = np.concatenate([logit(rates) - 0.5, np.ones(len(rates))])
        return of_checks if self.log_times is None else np.append(of_checks, [0.1, -0.5, 0.0])

    def factor(self, own: Array, rows: slice, careless: bool) -> tuple[Array, Array]:
        """(n,) the log probability of these persons' evidence, and (n, parameters) its gradient."""
        failures = self.failures[rows]
        count, known = failures.shape[1], ~np.isnan(failures)
        failed, gaps = np.nan_to_num(failures), own[count : 2 * count]
        gradient = np.zeros((len(failures), len(own)))
        logits = own[:count] + np.logaddexp(0, gaps) if careless else own[:count]
        log_value = failed @ logits + known @ log_expit(-logits)
        gradient[:, :count] = failed - known * expit(logits)
        if careless:
            gradient[:, count : 2 * count] = gradient[:, :count] * expit(gaps)
        if self.log_times is not None:
            times, (mean, gap, log_sd) = self.log_times[rows], own[-3:]
            if careless:
                mean -= np.logaddexp(0, gap)
            timed, distance = ~np.isnan(times), np.nan_to_num(times - mean) / np.exp(log_sd)
            log_value -= distance**2 / 2 + timed * (log_sd + np.log(2 * np.pi) / 2)
            gradient[:, -3] = distance / np.exp(log_sd)
            gradient[:, -1] = distance**2 - timed
            if careless:
                gradient[:, -2] = -gradient[:, -3] * expit(gap)
        return log_value, gradient

    def failure_rates(self, own: Array) -> Array:
        """(checks, 2) of the attentive and of the careless."""
        count = self.failures.shape[1]
        gaps = np.logaddexp(0, own[count : 2 * count])
        return expit(np.column_stack([own[:count], own[:count] + gaps]))

    def time_means(self, own: Array) -> Array:
        """The mean standardised log time of the attentive and of the careless."""
        return own[-3] - np.array([0.0, np.logaddexp(0, own[-2])])
