"""Reading a backtest's products, and replaying them in batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

from sqlalchemy import Connection
from threadpoolctl import threadpool_limits

from core.backtest.preparation import Evidence, Setup, hindsight_settings, prepare_lines
from core.backtest.replay import Ledger, Line, Season, replay
from core.backtest.strategies import BASELINES, strategy
from core.backtest.world import Stress
from core.demand import Catalogue, DemandSettings, History, day_number, pool
from core.demand.data import WEEK
from core.demand.record import names_of
from core.errors import SellthroughError
from core.planning.build_problem import Outlet, Terms
from db.backtests import last_dates
from db.history import WEEKS_FOR_POSITION, read_catalogue, read_history
from flows.backtest.request import Request
from flows.batches import in_batches, map_batches
from flows.config import Config
from flows.config.section import suggestion
from flows.estimate import demand_settings, learn_prior, read_sample
from flows.terms import read_terms

# A group's products refit one prior between them, so groups are as large as memory allows.
_ROWS_A_GROUP = 1_000_000


@dataclass
class Replayed:
    """`ledgers[policy][season]` and `evidence` have an entry for each of each line's products."""

    catalogue: Catalogue
    last_sale: date
    lines: list[Line] = field(default_factory=list)
    evidence: list[Evidence] = field(default_factory=list)
    left_out: dict[int, str] = field(default_factory=dict)
    ledgers: dict[str, list[list[Ledger]]] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    season: Season
    seed: int
    number: int  # the season's
    policies: Sequence[str]


def replay_all(connection: Connection, request: Request, config: Config) -> Replayed:
    catalogue = read_catalogue(connection, stock_on=request.start)
    settings = demand_settings(config.demand)
    last_sale, last_count = last_dates(connection)
    if last_sale is None or last_sale < request.start:
        found = f"Sales end on {last_sale}" if last_sale else "No sales are loaded"
        raise SellthroughError(f"{found}, so there is nothing to replay from {request.start}.")
    terms, outlets = read_terms(connection, catalogue, config.rules)
    styles = _chosen(catalogue, request)
    sample = read_sample(connection, catalogue, request.start, settings)
    setup = _set_up(connection, catalogue, outlets, settings, sample, request)

    result = Replayed(catalogue, last_sale)
    result.ledgers = {p: [[] for _ in range(request.seasons)] for p in request.compared(config)}
    beyond = max(last_sale, last_count or last_sale, request.end) + timedelta(days=1)
    for lines, past in _groups(connection, setup, styles, terms, beyond, config, result):
        others = [product for product in sample.products if product not in past.products]
        known = History.join([past, sample.only(others)])
        learned = known, sample.products, setup.prior_at_start
        season = Season(catalogue, outlets, settings, setup.start, lines, *learned)
        jobs = _jobs(season, list(result.ledgers), request)
        doing = f"Replaying {len(past.products):,} products"
        outcomes = map_batches(run_job, jobs, config.compute, doing, len(jobs))
        for outcome, job in zip(outcomes, jobs, strict=True):
            for policy, ledgers in zip(job.policies, outcome, strict=True):
                result.ledgers[policy][job.number] += ledgers
    if not result.lines:
        reasons = " ".join(dict.fromkeys(result.left_out.values()))
        raise SellthroughError(
            f"No product can be replayed from {request.start} to {request.end}. "
            f"Each has one of these reasons: {reasons}"
        )
    return result


def run_job(job: Job) -> list[list[Ledger]]:
    strategies = (strategy(name, job.season.lines) for name in job.policies)
    return [replay(job.season, each, job.seed, job.number) for each in strategies]


def _jobs(season: Season, policies: Sequence[str], request: Request) -> list[Job]:
    """Baselines need no fit, so a season's go together; the planners go one by one.

    The baselines are quickest and come last, so that the cores finish together.
    """
    groups = [[policy] for policy in policies if policy not in BASELINES]
    groups += [[policy for policy in policies if policy in BASELINES]]
    numbered = list(enumerate(map(season.numbered, range(request.seasons))))
    return [Job(each, request.seed, number, group) for group in groups for number, each in numbered]


def _chosen(catalogue: Catalogue, request: Request) -> list[tuple[int, ...]]:
    """Whole styles. One is named by its identifier, or by any size's."""
    categories = sorted(set(filter(None, catalogue.category)))
    if request.category and request.category not in categories:
        advice = suggestion(request.category, categories) if categories else "None is loaded."
        raise SellthroughError(f'There is no category "{request.category}". {advice}')
    known = [*catalogue.product_ids, *filter(None, catalogue.style_ids or ())]
    for name in sorted(set(request.products).difference(known)):
        raise SellthroughError(f'There is no product "{name}". {suggestion(name, known)}')
    everything, named = not request.products and not request.category, set(request.products)
    return [
        style
        for style in catalogue.styles
        if everything
        or named.intersection(names_of(catalogue, style[0]))
        or catalogue.category[style[0]] == request.category
    ]


def _set_up(
    connection: Connection,
    catalogue: Catalogue,
    outlets: Sequence[Outlet],
    settings: DemandSettings,
    sample: History,
    request: Request,
) -> Setup:
    start, end = day_number(request.start), day_number(request.end)
    if not len(sample.sales):
        raise SellthroughError(
            f"There are no sales before {request.start}, so a policy would have nothing to learn "
            "from at its first review. Start at least a week after the first sales."
        )
    whole = hindsight_settings(settings, start, end)
    hindsight = learn_prior(connection, catalogue, request.end + timedelta(days=1), whole)
    with threadpool_limits(1):
        prior_at_start = pool(catalogue, sample, start, settings)
    stress = Stress(request.elasticity_error_pct / 100, request.traffic_error_pct / 100)
    fitted = Setup(catalogue, outlets, settings, start, end, stress, prior_at_start, hindsight)
    return replace(fitted, world=request.world, seasons=request.seasons, seed=request.seed)


def _groups(
    connection: Connection,
    setup: Setup,
    styles: Sequence[tuple[int, ...]],
    terms: Sequence[Terms | None],
    beyond: date,
    config: Config,
    result: Replayed,
) -> Iterator[tuple[list[Line], History]]:
    """Lines with the history known at the start. It also enters every product in `result`."""
    catalogue, settings = setup.catalogue, setup.settings
    back = max(WEEKS_FOR_POSITION, settings.history_weeks)
    weeks = back + (day_number(beyond) - setup.start) // WEEK + 1
    lines: list[Line] = []
    pasts: list[History] = []
    reach = weeks, config.rules.transfer_days
    for group in in_batches(styles, len(catalogue.store_ids)):
        batch = [product for style in group for product in style]
        history = read_history(connection, catalogue, batch, beyond, settings, None, *reach)
        with threadpool_limits(1):
            prepared, left_out = prepare_lines(setup, history, terms)
        result.left_out |= left_out
        for line, evidence in prepared:
            lines.append(line)
            result.lines.append(line)
            result.evidence += evidence
        past = history.known_on(setup.start, settings.history_weeks)
        pasts.append(past.only([product for line, _ in prepared for product in line.products]))
        if sum(len(past.sales) for past in pasts) >= _ROWS_A_GROUP:
            yield lines, History.join(pasts)
            lines, pasts = [], []
    if lines:
        yield lines, History.join(pasts)
