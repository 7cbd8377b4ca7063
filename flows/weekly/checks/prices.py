"""Do prices move far more than usual?

The number of changes cannot say: in the first week of a clearance nearly every price is cut. But
the last plan saw that week coming, or else someone changed the settings or the season's end to
bring it about. Bad data moves prices that were not foreseen, under terms that stayed the same.
"""

from flows.config.checks import CheckSettings
from flows.weekly.checks.evidence import Evidence
from flows.weekly.checks.finding import Finding, counted, failed, named, passed, warning


def price_moves(evidence: Evidence, limits: CheckSettings) -> Finding:
    moves = evidence.moves
    prices, changed = sum(move.prices for move in moves), sum(move.changed for move in moves)
    detail = f"The plan changes {changed:,} of {counted(prices, 'price')} in stores with stock."
    compared = sum(move.compared for move in moves)
    if not compared:
        detail += " No earlier plan covers them, so there is no usual to compare with."
        halved = sum(move.halved for move in moves)
        if halved > limits.max_unforeseen_share * prices:
            return warning(f"{detail} It cuts {halved:,} by half or more: check the stock figures.")
        return passed(detail)

    surprising = sorted((m for m in moves if m.unforeseen), key=lambda move: -move.unforeseen)
    share = sum(move.unforeseen for move in surprising) / compared
    detail += (
        f" {share:.0%} go more than {limits.unforeseen_move_pct:g}% of the list price beyond what "
        f"run {evidence.earlier_run_id} foresaw"
    )
    if share <= limits.max_unforeseen_share:
        return passed(f"{detail}.")
    detail += f": {named([move.product_id for move in surprising])}."
    unexplained = [move for move in surprising if move.product_id not in evidence.new_terms]
    if (
        len(unexplained) >= limits.min_products
        and sum(move.unforeseen for move in unexplained) > limits.max_unforeseen_share * compared
    ):
        detail += " No setting or season end explains it, so check their stock, sales and prices."
        return failed(detail, "max_unforeseen_share", limits.max_unforeseen_share)
    if explained := len(surprising) - len(unexplained):
        detail += f" The settings or the season end have changed since, for {explained:,} of them."
    return warning(detail)
