"""The views that migration 0013 makes. This file is part of that migration."""

# Each is (query, comment, columns), in the order of creation.
VIEWS: dict[str, tuple[str, str, dict[str, str]]] = {}

_REVIEW = {"review_date": "The review. The figures are of the week that it opened."}
_FIGURES = {
    "forecast_units": "The plan's forecast, at the prices really charged and for the stock that "
    "was really there.",
    "actual_units": "Units sold, before returns, in the planned stores that have reported.",
    "price_changes": "Changes of price that the stores were asked for. Each size counts.",
    "price_changes_made": "Those that a sale or a count shows to have been made.",
    "price_changes_ignored": "Those shown not to have been. The rest cannot be judged.",
    "transfers": "Transfers that were to be sent. Each size on each route counts.",
    "transfers_made": "Those that the stock figures or the deliveries show to have been made.",
    "transfers_ignored": "Those shown not to have been. The rest cannot be judged.",
    "ignored_cost": "Net revenue that the ignored advice is estimated to have cost, under the "
    "fitted model, in the input's currency.",
}
_OF_PRODUCTS = {
    "markdown_units": "Units sold in the stores that made an advised cut.",
    "markdown_forecast_units": "The forecast for those stores.",
    "markdown_base_units": "The forecast for those stores had they not cut the price.",
    "fell_flat": "Whether the style's cut brought under half of the extra units forecast, and "
    "fell short by more than luck explains.",
    "transfer_cost": "The cost of its transfers that were not ignored, with its part of parcels.",
    "style_id": "The style that the product is a size of, if any.",
    "size": "The product's size, if it has one.",
    "category": "The product's category.",
}
_RUN = {"run_id": "The last run that was published for the review. It may have been pruned."}

_SCORECARD = {**_REVIEW, "product_id": "The product.", **_FIGURES, **_OF_PRODUCTS, **_RUN}
VIEWS["scorecard"] = (
    f"""
    SELECT {", ".join(_SCORECARD)}
    FROM product_scores JOIN scored_reviews USING (review_date) JOIN products USING (product_id)
    """,
    "Each planned product at each review whose week of sales is loaded.",
    _SCORECARD,
)

_BY_STORE = {**_REVIEW, "store_id": "The store.", **_FIGURES, **_RUN}
VIEWS["store_scorecard"] = (
    f"SELECT {', '.join(_BY_STORE)} FROM store_scores JOIN scored_reviews USING (review_date)",
    "Each planned store that has reported, at each review whose week of sales is loaded.",
    _BY_STORE,
)

_TRIAL = {"trial_id": "The trial."}
_LAST_DAY = "least(end_date, stopped_on - 1)"
_PERIOD = {
    "start_date": "The trial's first review.",
    "end_date": "Its last day, which is earlier than was planned if it was stopped.",
}

VIEWS["trial_assignments"] = (
    f"""
    SELECT trial_id, product_id, arm, unit, start_date, {_LAST_DAY}
    FROM trials, LATERAL (
        SELECT product_id, unit, coalesce(arm, 'plan') AS arm
        FROM unnest(product_ids, units) AS drawn (product_id, unit)
        LEFT JOIN (SELECT unnest(holdouts), 'holdout') AS held (unit, arm) USING (unit)) AS arms
    """,
    "Each product in each trial, as it was drawn.",
    {
        **_TRIAL,
        "product_id": "The product.",
        "arm": "plan, or holdout: it gets no recommendations or transfers.",
        "unit": "The products with one number were drawn together: a style, or a group of styles.",
        **_PERIOD,
    },
)

VIEWS["trial_results"] = (
    f"""
    SELECT trial_id, uplift_pct, uplift_low_pct, uplift_high_pct, status, start_date, {_LAST_DAY},
           sales_to, round(plan_value * (1 - 100 / nullif(100 + uplift_pct, 0))::numeric, 2),
           plan_value, holdout_value,
           (SELECT max(unit) + 1 FROM unnest(units) AS unit) - cardinality(holdouts),
           cardinality(holdouts), detectable_pct, holdout_pct, category, seed, started_by,
           started_at,
           concat(CASE status
               WHEN 'complete' THEN ''
               WHEN 'stopped' THEN 'It was stopped early. If that was because of how it looked, '
                   || 'the interval cannot be trusted. '
               ELSE 'Do not stop early, or judge it before its end: someone who looks every week '
                   || 'will often see an effect that is not there, and a markdown brings sales '
                   || 'forward. ' END,
               'Sales that planned styles take from holdout styles overstate the uplift.')
    FROM trials LEFT JOIN trial_outcomes USING (trial_id), LATERAL (
        SELECT CASE WHEN stopped_on IS NOT NULL THEN 'stopped' WHEN sales_to IS NULL THEN 'waiting'
                    WHEN sales_to < end_date THEN 'running' ELSE 'complete' END) AS life (status)
    """,
    "Each trial's result, as of the sales that are loaded.",
    {
        **_TRIAL,
        "uplift_pct": "How much more the plan arm earned than it would have without the plan, in "
        "percent: net revenue plus leftover stock at salvage. Null until both arms have some.",
        "uplift_low_pct": "Lower end of its 95% interval; -100 if the trial is too small to tell.",
        "uplift_high_pct": "Upper end of its 95% interval; Infinity if too small to tell.",
        "status": "waiting (for its first sales), running, complete or stopped.",
        **_PERIOD,
        "sales_to": "The last day of sales that is counted.",
        "uplift": "The uplift as an amount, in the input's currency.",
        "plan_value": "The plan arm's net revenue plus leftover stock at salvage.",
        "holdout_value": "The holdout's.",
        "plan_units": "Styles, or groups of styles, in the plan arm.",
        "holdout_units": "Those in the holdout.",
        "detectable_pct": "The uplift that it was expected to detect 4 times in 5, in percent.",
        "holdout_pct": "The share that was asked for, in percent.",
        "category": "The one category that it covers, if not all.",
        "seed": "The seed of the draw.",
        "started_by": "Who started it.",
        "started_at": "When.",
        "note": "What to bear in mind in reading it.",
    },
)
