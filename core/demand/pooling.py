"""Learning the prior from a sample of products, by empirical Bayes.

The *plain* fit takes the variances and the Weibull shape as assumed. Its log posterior is concave,
so it always has a mode. The full fit starts there and learns them too. If that fails, the plain fit
is used, and `Prior.health` says so.
"""

from dataclasses import replace

import numpy as np

from core.arrays import Floats
from core.demand.allocation import measured_insight
from core.demand.arrowhead import diagonals
from core.demand.ascent import NUMERICAL_FAULTS, find_mode, maximise_evidence
from core.demand.block import Block, in_blocks
from core.demand.chain_fit import ChainFit
from core.demand.chain_model import ChainModel
from core.demand.data import WEEK, Catalogue, History
from core.demand.evidence import measured_clustering
from core.demand.prior import Category, Health, Prior
from core.demand.record import Record, records
from core.demand.settings import DemandSettings
from core.demand.size_curves import SizePrior
from core.demand.terms import STORE_LEVEL, Terms
from core.demand.threads import Threads, started
from core.demand.trading import Trading
from core.demand.variances import NIL, Scales, Variances
from core.errors import SellthroughError

_WEEKS_OF_A_CUT = 6
_SHAPE_STEPS = 4  # enough to cross the shape's range
_SHAPE_PROBE = 0.3  # how far to either side, in logs, the evidence is sampled


def pool(
    catalogue: Catalogue, sample: History, as_of: int, settings: DemandSettings, threads: int = 1
) -> Prior:
    """Learn what the products of `sample` have in common, from what was known on `as_of`.

    The result is the same on any number of `threads`.
    """
    sample = sample.known_on(as_of, settings.history_weeks)
    if not len(sample.sales):
        raise SellthroughError(
            f"There are no sales in the {settings.history_weeks} weeks before the as-of date, so "
            "demand cannot be estimated. Load sales, or choose another date."
        )
    trading = Trading.learn(sample.sales, catalogue)
    found = [r for r in records(catalogue, sample, trading, as_of, {}) if r.panel.on_sale.any()]
    styles = [sales for record in found if (sales := record.by_size)]
    sizes = SizePrior.learn(styles, len(catalogue.store_ids))
    found = [record.with_size_curve(sizes) for record in found]
    terms = _terms(found, trading, as_of, settings)
    names = list(dict.fromkeys(record.category for record in found))
    with started(threads) as running:
        model = _assumed_model(found, names, terms, trading, settings, running)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                best = _best_fit(ChainFit.start(model, len(names)))
                return _prior_of(*best, names, trading, sizes)
        except NUMERICAL_FAULTS as fault:
            raise SellthroughError(
                f"Demand cannot be estimated from these sales: {fault}. "
                "Look for extreme prices or quantities."
            ) from fault


def _terms(found: list[Record], trading: Trading, as_of: int, settings: DemandSettings) -> Terms:
    assumed, prices = settings.assumptions, (record.panel.price for record in found)
    if all(np.nanmin(own) > (1 - assumed.tried_cut) * np.nanmax(own) for own in prices):
        assumed = assumed.model_copy(update={"shape": assumed.untried_shape})
    seasonal = trading.until - trading.first_day >= assumed.weeks_for_seasons * WEEK
    sized = any(record.size_curve for record in found)
    return Terms(
        as_of, trading.effects, seasonal and settings.ageing, settings.ageing, assumed, sized
    )


def _best_fit(start: ChainFit) -> tuple[ChainFit, float, str | None]:
    """The fit, the error of its log shape, and why it is the plain one if it is."""
    tolerances, assumed = start.model.tolerances, start.model.terms.assumed
    plain, value = find_mode(start, tolerances)
    if not plain.fits:
        return plain, assumed.shape_spread, None
    try:
        fit, _ = maximise_evidence(plain, value, tolerances)
        # Clustering weighs the evidence, so the last climb must hold it fixed.
        model = replace(fit.model, clustering=measured_clustering(fit.fits, assumed))
        fit, value, shape_error = _with_best_shape(*find_mode(fit.under(model), tolerances))
        fit = _with_optional_terms_shrunk(maximise_evidence(fit, value, tolerances)[0])
    except NUMERICAL_FAULTS as fault:
        return plain, assumed.shape_spread, str(fault)
    return fit, shape_error, None


def _assumed_model(
    found: list[Record],
    names: list[str | None],
    terms: Terms,
    trading: Trading,
    settings: DemandSettings,
    threads: Threads,
) -> ChainModel:
    weeks = terms.week(np.array([trading.first_day - WEEK, trading.until]), np.array(1))
    groups = filter(None, in_blocks(found, terms))
    blocks = threads.map(lambda group: Block(group, terms, trading, weeks[0]), groups)
    priors = [getattr(terms.assumed, name) for name in terms.names]
    mean, deviation = np.array([(prior.mean, prior.chain) for prior in priors]).T
    store_terms = np.zeros((len(trading.opened), len(terms.store_names)))
    store_terms[:, STORE_LEVEL], mean[terms.responses] = _rough_levels(found, len(store_terms))
    return ChainModel(
        terms=terms,
        tolerances=settings.tolerances,
        blocks=blocks,
        categories=[np.array([names.index(r.category) for r in b.records]) for b in blocks],
        weeks=np.arange(weeks[0], weeks[1] + 1),
        chain_mean=mean,
        chain_variance=deviation**2,
        shape=terms.assumed.shape,
        clustering=terms.assumed.clustering,
        variances=Variances.guessed(terms),
        scales=[Scales.ones(len(b.records), len(mean), b.weeks.shape[1]) for b in blocks],
        store_terms=store_terms,
        threads=threads,
    )


def _rough_levels(found: list[Record], stores: int) -> tuple[Floats, float]:
    """Each store's log traffic against the average, and a typical pair's log units a week."""
    total, count, levels = np.zeros(stores), np.zeros(stores), [0.0] * (not found)
    for record in found:
        panel = record.panel
        level = np.log((panel.units.sum(axis=1) + 0.5) / (panel.on_sale @ panel.days / WEEK))
        total[panel.stores] += level - level.mean()
        count[panel.stores] += 1
        levels.append(level.mean())
    return total / (count + 0.1), float(np.mean(levels))


def _with_best_shape(fit: ChainFit, value: float) -> tuple[ChainFit, float, float]:
    """Climb to the top of parabolas through the evidence. Also gives the error of the log shape."""
    assumed = fit.model.terms.assumed

    def at(change: float, limits: tuple[float, float] = (0, np.inf)) -> tuple[ChainFit, float]:
        shape = float(np.clip(fit.model.shape * np.exp(change), *limits))
        return find_mode(fit.under(replace(fit.model, shape=shape)), fit.model.tolerances)

    for _ in range(_SHAPE_STEPS):
        lower, higher = at(-_SHAPE_PROBE)[1], at(_SHAPE_PROBE)[1]
        curvature = max((2 * value - higher - lower) / _SHAPE_PROBE**2, assumed.shape_spread**-2)
        step = (higher - lower) / (2 * _SHAPE_PROBE) / curvature
        fit, value = at(np.clip(step, -2 * _SHAPE_PROBE, 2 * _SHAPE_PROBE), assumed.shape_range)
        if abs(step) < _SHAPE_PROBE / 3 or fit.model.shape in assumed.shape_range:
            break
    return fit, value, curvature**-0.5


def _with_optional_terms_shrunk(fit: ChainFit) -> ChainFit:
    """Hold at nil each optional term that the sales could have shown and did not.

    One that is only just shown is shrunk most of the way, so that no estimate jumps between runs.
    """
    assumed = fit.model.terms.assumed
    for name in fit.model.terms.optional:
        model, term = fit.model, fit.model.terms.names.index(name)
        estimate, variance = fit.shared[term], fit.hessian.covariance[term, term]
        # A cut made in midweek has only part of its first week, so that burst may be negative.
        plausible = estimate >= 0 or name == "short_burst"
        unmeasured = variance > assumed.measured_share * model.chain_variance[term]
        # Stock is moved to mend broken ranges, so their loss is never taken on trust.
        if plausible and unmeasured and model.chain_mean[term] and name != "broken_range":
            continue
        mean, spread = model.chain_mean.copy(), model.chain_variance.copy()
        errors = assumed.low_stock_errors if name == "low_stock" else assumed.burst_errors
        shown = plausible * estimate**2 - errors**2 * variance
        mean[term], spread[term] = 0, np.clip(shown, NIL, mean[term] ** 2 + spread[term])
        shrunk = replace(model, chain_mean=mean, chain_variance=spread)
        fit, _ = find_mode(fit.under(shrunk), model.tolerances)
    return fit


def _health(fit: ChainFit, fault: str | None) -> Health:
    terms, notes = fit.model.terms, []
    left = np.array(terms.assumed.burst_retention)[:, None] ** np.arange(_WEEKS_OF_A_CUT)
    elasticity = float(
        fit.shared[: terms.responses][terms.price_responses] @ [1, *left.mean(axis=1)]
    )
    if fault:
        notes.append(
            f"The full demand model did not converge ({fault}), so the plain one was used."
        )
    least, most = terms.assumed.elasticity_range
    if not least <= elasticity <= most:
        notes.append(
            f"The sales put the chain's elasticity at {elasticity:.2f}, which is implausible. "
            f"Each product's was kept between {least:g} and {most:g}."
        )
    return Health(plain=bool(fault), elasticity=elasticity, notes=tuple(notes))


def _prior_of(
    fit: ChainFit,
    shape_error: float,
    fault: str | None,
    names: list[str | None],
    trading: Trading,
    sizes: SizePrior,
) -> Prior:
    model, hessian, n = fit.model, fit.hessian, len(fit.model.chain_mean)
    couplings = np.eye(n, len(fit.shared)) - hessian.coupling
    categories = map(Category, fit.shared[:n] + fit.departures, couplings, hessian.block_inverse)
    return Prior(
        trading=trading,
        terms=model.terms,
        shape=model.shape,
        shape_error=shape_error,
        clustering=model.clustering,
        nil=model.chain_variance <= NIL,
        variances=model.variances,
        weeks=model.weeks,
        shared=fit.shared,
        covariance=hessian.covariance,
        categories=dict(zip(names, categories, strict=True)),
        store_terms=model.store_terms,
        store_variance=diagonals(fit.store_posterior[0]).copy(),
        health=_health(fit, fault),
        sizes=sizes,
        insight=measured_insight(fit.fits),
    )
