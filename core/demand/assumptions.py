"""What the fit assumes before it sees any sales. One set of numbers serves every chain.

Figures are on the scale of log demand, with time in weeks. They are first guesses from the retail
literature and from the four public data sets in docs/benchmarks/demand.md, which also measures how
much the choice matters. A chain's own sales overrule them.
"""

from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(gt=0, lt=1)]


class Parameters(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class TermPrior(NamedTuple):
    """A term's prior mean, and its standard deviation at each level of the hierarchy."""

    mean: float
    chain: Positive
    category: Annotated[float, Field(ge=0)]
    product: Annotated[float, Field(ge=0)]


class StorePrior(NamedTuple):
    """Standard deviations of a store's departure: over all products, and for one product."""

    store: Positive
    pair: Positive


class Assumptions(Parameters):
    """The priors of the demand model. core/demand/terms.py says what each term is."""

    elasticity: TermPrior = TermPrior(1.3, 0.8, 0.4, 0.3)
    covariate: TermPrior = TermPrior(0.0, 0.5, 0.15, 0.15)
    short_burst: TermPrior = TermPrior(0.8, 0.8, 0.0, 0.0)
    long_burst: TermPrior = TermPrior(0.2, 0.8, 0.0, 0.0)
    low_stock: TermPrior = TermPrior(0.0, 0.5, 0.0, 0.0)
    broken_range: TermPrior = TermPrior(0.0, 0.5, 0.1, 0.0)
    level: TermPrior = TermPrior(0.0, 4.0, 0.7, 0.7)
    fade: TermPrior = TermPrior(0.0, 0.08, 0.01, 0.015)
    trend: TermPrior = TermPrior(0.0, 0.005, 0.002, 0.002)
    bend: TermPrior = TermPrior(0.0, 0.05, 0.02, 0.01)
    harmonic: TermPrior = TermPrior(0.0, 0.07, 0.05, 0.02)

    store_level: StorePrior = StorePrior(1.0, 0.3)
    store_drift: StorePrior = StorePrior(0.05, 0.1)
    store_elasticity: StorePrior = StorePrior(0.25, 0.15)
    store_covariate: StorePrior = StorePrior(0.05, 0.1)

    week_noise: Positive = 0.05
    """The standard deviation of a product's luck in one week, in all stores together."""
    campaign_noise: Positive = 0.3
    """The same, added for each unit of log discount: no two campaigns work equally well."""
    covariate_as_discount: Positive = 0.15
    """The log discount that a covariate counts as in `campaign_noise`."""
    drift: tuple[Positive, Positive] = 0.08, 0.16
    """Standard deviations of a product's departures that last `drift_weeks`."""
    drift_weeks: tuple[Positive, Positive] = 4.0, 40.0
    store_drift_weeks: tuple[Positive, ...] = 6.0, 26.0
    calendar: tuple[Positive, Positive, Positive] = 0.03, 0.05, 0.03
    """What all products share: one week, `calendar_weeks`, and the same week of each year."""
    calendar_weeks: Positive = 13.0
    dispersion: Positive = 0.1

    clustering: Annotated[float, Field(ge=0)] = 0.03
    """The most, and the first guess, for the variance of the error that stores share in a week."""
    clustering_weeks: Positive = 20.0
    clustering_information: Positive = 3000.0
    """How many weeks, and how much contrast between stores, it takes to measure that."""

    guess_weight: Positive = 2.0
    """How many observations a first guess at a variance counts as."""
    tails: Annotated[float, Field(gt=2)] = 4.0
    """Degrees of freedom of the Student's t that products' and weeks' departures follow."""

    wider_priors: Annotated[float, Field(ge=1)] = 2.0
    """A promise is centred where the fit would be if the `chain` deviations above were so many
    times as wide. It changes no forecast or plan. Of 2 and 4, tried on seeds under 100 of
    `benchmarks.promise`, 4 overshot in the sized chains."""

    measured_share: Share = 0.5
    """A burst stays as assumed until the sales cut its variance to this share."""
    burst_errors: Positive = 2.0
    low_stock_errors: Positive = 3.0
    """Within so many standard errors of nil, a term is nil. In simulated slow sellers the loss from
    low stock came out about one standard error too high, so it is asked for one more."""

    shape: Positive = 2.2
    shape_spread: Positive = 0.45
    """The standard deviation of the log of the Weibull shape."""
    untried_shape: Positive = 1.3
    tried_cut: Share = 0.1
    """Until some product has had such a cut, a lower shape is assumed: small cuts promise less."""
    product_shape_spread: Positive = 0.2
    """The same among products. It only widens the intervals."""
    shape_range: tuple[Positive, Positive] = 0.5, 5.0
    """Below 0.5 the curve barely changes while its arrival rate grows without limit."""
    elasticity_range: tuple[Positive, Positive] = 0.2, 10.0
    burst_retention: tuple[Share, Share] = 0.35, 0.85
    """The share of the short and of the long burst that is left a week later."""
    range_units: Positive = 10.0
    """About how many units a full range of sizes takes."""
    stock_weeks: Positive = 13.0
    """With this many weeks of stock figures, products may be compared by their stock."""
    missed_units: Positive = 2.0
    """A silence that missed this many sales halves the forecast of a pair of unknown stock."""

    bend_weeks: tuple[Positive, ...] = 2.0, 4.0, 8.0, 13.0, 26.0
    fading_weeks: Positive = 52.0
    """Past this age a product drifts, but no longer fades."""
    harmonics: Annotated[int, Field(ge=0)] = 3
    weeks_for_seasons: Positive = 58.0
    """A year, and enough overlap to tell a season from a trend."""


class Tolerances(Parameters):
    """When a climb has converged, and when to give up. Gains are in log probability."""

    mode_gain: Positive = 0.005
    """For each product: what a further Newton step may still promise."""
    evidence_gain: Positive = 0.1
    """For each product: what a further round on the variances may still gain."""
    newton_steps: Annotated[int, Field(ge=1)] = 60
    rounds: Annotated[int, Field(ge=1)] = 60
    halvings: Annotated[int, Field(ge=1)] = 20
    longest_step: Positive = 2.0
    """The most that a Newton step changes any of a product's log demands."""
    variance_factor: Annotated[float, Field(gt=1)] = 10.0
    """The most by which a round multiplies or divides a variance."""
