"""Looking after the schedule: the runs that it owes, messages about them, and `status`.

Prefect's record of the weekly deployment is the one source. `events` reads off it what is worth
telling, and `notifying` sends what has not been sent. Only `blocks`, `notifying`, `queueing` and
`watch` import Prefect, which `status` does without.
"""
