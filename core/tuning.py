"""The solvers' tuned numbers, and where each came from. They trade time and memory for accuracy,
and none can break a rule or a bound. Floating-point tolerances stay beside their code.
"""

from typing import Annotated

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
)

Share = Annotated[float, Field(gt=0, lt=1)]


class _Tuning(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class TableSize(_Tuning):
    """Memory limits on a policy's tables, at 8 bytes a cell. Deeper stock is valued every few
    units, with the error that `benchmarks.policies deep` measures.
    """

    ladder_cells: PositiveInt
    free_price_cells: PositiveInt  # fewer, since each takes a search for its price
    fewest_points: PositiveInt  # levels of stock for a store, whatever the limits
    points: PositiveInt | None = None  # if set, it replaces the limits


class Effort(_Tuning):
    """Time limits on one decision. `benchmarks.rules` measures the thorough one."""

    knapsack_steps: PositiveInt
    zone_trials: PositiveInt


class BoundTuning(_Tuning):
    """The bounds. Set by judgement, and measured by `benchmarks.policies`."""

    search_points: PositiveInt = 128  # levels of stock while the market is searched
    search_points_in_zones: PositiveInt = 64
    search_rungs: PositiveInt = 24  # they stand in for free prices during the search
    most_passes: PositiveInt = 60
    tolerance: Share = 1e-7  # the search stops at a step that gains less of the bound
    near_enough: NonNegativeFloat = 0  # or once the slope promises less than this share of it
    near_floor: NonNegativeFloat = 0  # or once an earlier slope shows that less is left
    most_tail: Share = 1e-4  # of the bound: what a lower cap on a store's stock may add to it
    most_cells: PositiveFloat = 5e7  # past these three limits, the fluid bound stands in
    most_steps: PositiveFloat = 2e10
    most_free_price_steps: PositiveFloat = 3e8
    most_pooled_units: PositiveInt = 20_000  # past this, the fluid bound is within about 0.02%
    decay_ratio: Share = 0.55  # first guess: a review's fall in market price over the next one's
    most_decay: PositiveFloat = 3.0
    unit_worths: Annotated[int, Field(ge=2)] = 40  # tried for each size of a sized problem
    most_size_units: PositiveInt = 200  # in a store that cannot trade; past this, the fluid form
    # Zones' side payments. Two rounds left lookahead 3.5% under the bound on grocery products.
    most_zone_rounds: PositiveInt = 6
    least_round_gain: Share = 1e-3
    steps_a_round: PositiveInt = 10
    first_step: PositiveFloat = 0.2
    step_decay: Share = 0.93
    momentum: Share = 0.6


class LookaheadTuning(_Tuning):
    """Lookahead. What names no source was set by judgement."""

    most_shifts: PositiveInt = 10  # markets on each side of the best one
    shifts_times_stores: PositiveInt = 150  # a large chain's market moves less, so needs fewer
    widest_shift: Share = 0.4  # of the price
    # In units of price / sqrt(stock). Tuned on simulated chains of 2 to 60 stores.
    shift_reach: PositiveFloat = 0.6
    market_deviation: PositiveFloat = 0.28
    deep_stores: PositiveInt = 40  # in every region, for the search `DEEP_MARKET`
    most_level_error: Share = 0.7  # so that the lower scenario of demand keeps some shoppers
    # Thin markets. Tuned on simulated chains of 2 to 6 stores.
    thin_stores: PositiveInt = 8
    nearby_shifts: tuple[int, ...] = (0, -2, 2)
    trial_paths: Annotated[int, Field(ge=2)] = 32
    # The gap between buying and selling under a least shipment, as shares of the price.
    lot_spread: Share = 0.03
    most_lot_spread: Share = 0.05


class Restocking(_Tuning):
    """What sized lookahead assumes of later transfers. Tuned on seeds 0 to 3 of the chain in
    `benchmarks/sized_chain.py`, where a fifth more or less of any moves the gain by about 0.1%.
    """

    # That a store has been restocked once one later review's parcels have landed, two, and more.
    chances: tuple[Share, ...] = (0.3, 0.55, 0.8)
    served: Share = 0.8  # of a restocked store's buyers
    pooled_share: Share = 0.95  # of a region's buyers, whom its stock could reach
    demand_spread: PositiveFloat = 0.3  # in logs; it smooths a size's chance of selling out
    worths_tried: Annotated[int, Field(ge=2)] = 12


class SizedTuning(_Tuning):
    """A policy for sized problems. The margins were tuned on seeds 0 to 2 of the chain in
    `benchmarks/sized_chain.py`, and the rest set by judgement. "The price" is the stores' mean.
    """

    unit_margin: NonNegativeFloat = 0.05  # of the price
    parcel_margin: NonNegativeFloat = 2.0  # times the parcel's cost,
    most_margin: NonNegativeFloat = 0.7  # but no more than this times the price
    reviews_for_full_margin: PositiveInt = 3  # with fewer chances left to move, both shrink
    least_margin: PositiveFloat = 1e-3  # of the price: above the error in a unit's value
    return_margin: NonNegativeFloat = 0.12  # of the price: the "clear gain" of a unit sent back
    patience: NonNegativeInt = 1  # losing steps that a parcel may take, in the hope of a gain
    # When a path of prices may change: as shares of the later reviews, where 0 is the next.
    switch_shares: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = ()
    restocking: Restocking | None = None  # None values stock as if it would never move again
    free_price_rungs: PositiveInt = 24


class ExactLimits(_Tuning):
    """What the two-store program may take: about 800 MB, and under a minute."""

    most_cells: PositiveInt = 100_000_000
    most_steps: PositiveFloat = 5e10
    steps_a_free_price: PositiveInt = 150
    coarser_grids: tuple[PositiveInt, ...] = (120, 60)  # rungs to fall back on


class PriceGridSize(_Tuning):
    """Grids that stand in for free prices: memory limits, measured by `benchmarks.rules`."""

    most_cells: PositiveInt = 2_000_000
    fewest_rungs: PositiveInt = 32
    most_rungs: PositiveInt = 240
    scanned_prices: PositiveInt = 96  # starting points, where revenue may have several peaks


class SimulationSize(_Tuning):
    """Time limits on valuing a policy. `benchmarks.audit` checks the errors that they leave."""

    plan_decisions: PositiveInt = 20_000  # paths x stores x reviews for a plan
    fewest_plan_paths: Annotated[int, Field(ge=2)] = 16
    most_plan_paths: PositiveInt = 400
    sized_plan_decisions: PositiveInt = 3_200  # the same for a sized plan
    fewest_sized_paths: Annotated[int, Field(ge=4)] = 4
    most_sized_paths: PositiveInt = 100
    # Lookahead's seasons vary about a quarter as much as HEUR1's in `benchmarks.scale`.
    rival_paths_share: Share = 0.25
    fewest_rival_paths: Annotated[int, Field(ge=2)] = 8
    errors_of_luck: PositiveFloat = 2  # a plan further below holding than this is dropped for it
    first_paths: Annotated[int, Field(ge=2)] = 200  # `evaluate` adds to these until it is precise
    most_paths: PositiveInt = 4_000_000
    batch_cells: PositiveInt = 40_000  # paths x stores at a time
    most_stores: PositiveInt = 6
    most_states: PositiveInt = 150_000  # past these, `evaluate` simulates
    most_states_one_by_one: PositiveInt = 30_000


class PromiseEffort(_Tuning):
    """Time limits on a plan's outcomes. Set by judgement; `benchmarks.promise` measures them."""

    share_of_paths: Share = 1 / 5  # the draws that are played, for each season behind a value
    fewest_played: Annotated[int, Field(ge=2)] = 3
    most_played: Annotated[int, Field(ge=2)] = 24
    store_groups: PositiveInt = 6  # in the rough model that stands in for the other draws
    ridge: PositiveFloat = 1  # how many seasons played the rough model's slope counts as


class TargetSearch(_Tuning):
    """The search for a sell-through penalty. Set by judgement; `benchmarks.rules` measures it."""

    penalties: tuple[PositiveFloat, ...] = (1 / 16, 1 / 4, 1, 4, 32, 1024)  # x the highest price
    halvings: PositiveInt = 6
    least_target: PositiveFloat = 0.01  # in units: no price clears stock for certain
    # Out of reach, a steeper penalty must clear more than both of these to be worth its cost.
    negligible_units: PositiveFloat = 0.05
    negligible_share: Share = 0.002  # of the units that can be sold


class BudgetTuning(_Tuning):
    """Sharing a budget out. Set by judgement; `benchmarks.budgets` measures what they leave."""

    # The menus. Charges are for each unit of spend, or are shares of the highest price.
    spend_charges: tuple[NonNegativeFloat, ...] = (0, 0.1, 0.3, 1)
    leftover_charges: tuple[NonNegativeFloat, ...] = (0, 0.1, 0.4, 1.5, 100)
    nearby: tuple[PositiveFloat, ...] = (0.7, 1, 1.4)  # times a charge, once it is known
    fewest_schedules: PositiveInt = 600  # valued roughly for each store
    schedules: PositiveInt = 20_000  # for all of a style's stores, in a small chain
    stock_points: PositiveInt = 200
    free_price_rungs: PositiveInt = 40
    # A chain is small if it has no more pairs of a style and a store than `breadth`.
    breadth: PositiveInt = 300
    most_runners_up: PositiveInt = 30
    rounds: PositiveInt = 1
    small_rounds: PositiveInt = 3
    other_guesses: tuple[NonNegativeFloat, ...] = (0, 0.5, 2)  # times the limits' prices
    # First prices are valued by simulation within all these limits. That took the worst gap to
    # brute force from 0.8% to under 0.5%.
    simulated_pairs: PositiveInt = 24
    simulated_reviews: PositiveInt = 6
    simulated_openings: PositiveInt = 128
    simulated_paths: PositiveInt = 400
    # The search for the limits' prices. A temperature is a share of an option's value.
    temperatures: tuple[PositiveFloat, ...] = (1e-2, 1e-3, 1e-4)
    passes: PositiveInt = 25
    target_penalty: PositiveFloat = 100  # times the highest price, for each unit short
    # The programs: the options that each leaves open, and when it stops.
    linear_options: PositiveInt = 4_000
    linear_gap: Share = 1e-4
    linear_tries: PositiveInt = 3
    integer_options: PositiveInt = 300
    options_a_menu: PositiveInt = 10
    integer_gap: Share = 2e-5
    nodes: PositiveInt = 50
    curve_charges: tuple[PositiveFloat, ...] = (
        0.002, 0.005, 0.01, 0.02, 0.035, 0.06, 0.1, 0.15, 0.22, 0.33, 0.5, 1, 3, 1000,
    )  # fmt: skip


HEUR1_TABLES = TableSize(ladder_cells=12_000_000, free_price_cells=100_000, fewest_points=400)
PERIODIC_TABLES = TableSize(ladder_cells=25_000_000, free_price_cells=200_000, fewest_points=256)
LOOKAHEAD_TABLES = TableSize(ladder_cells=8_000_000, free_price_cells=300_000, fewest_points=200)
THOROUGH = Effort(knapsack_steps=300_000_000, zone_trials=400)
QUICK = Effort(knapsack_steps=100_000, zone_trials=8)
BOUND = BoundTuning()
POLICY_MARKET = BoundTuning(most_passes=30, tolerance=2e-5)  # a policy needs fewer digits
# Among many stores the bound is smooth, and its slope says how far off the best market is. On the
# chain of `benchmarks.scale` this saves two passes in five, and loosens the bound by 0.006%.
DEEP_MARKET = POLICY_MARKET.model_copy(update={"near_enough": 2e-4})
# For `OneMarketPolicy`, whose decisions nobody carries out. `benchmarks.policies` measures it.
APPRAISAL_MARKET = DEEP_MARKET.model_copy(update={"near_floor": 1e-3})
LOOKAHEAD, EXACT, PRICE_GRID = LookaheadTuning(), ExactLimits(), PriceGridSize()
QUICK_EXACT = ExactLimits(most_cells=30_000_000, most_steps=1e9)  # about 250 MB, and a second
SIZED_HEUR1 = SizedTuning()
# Its values already count the chance to move later, so it asks less of a move made now.
SIZED_LOOKAHEAD = SizedTuning(
    unit_margin=0.015, parcel_margin=0.8, switch_shares=(0, 0.5), restocking=Restocking()
)
PROMISE = PromiseEffort()
SIMULATION, TARGET, BUDGET = SimulationSize(), TargetSearch(), BudgetTuning()
