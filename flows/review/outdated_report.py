"""Saying on a run's report that a review has overtaken it. Writing it again can take seconds."""

import logging
import re

from db.home import home

NOTICE = (
    '<p class="notice warning" id="outdated"><b>This report is out of date.</b> The plan has been '
    "reviewed since it was written. <code>sellthrough report</code> writes the current one.</p>"
)


def mark_outdated(run_id: int) -> None:
    path = home() / "reports" / f"run-{run_id}.html"
    try:
        page = path.read_text(encoding="utf-8")
        if NOTICE not in page:
            draft = path.with_suffix(".outdated")
            draft.write_text(re.sub(r"<main\b[^>]*>", rf"\g<0>{NOTICE}", page, count=1), "utf-8")
            draft.replace(path)
    except FileNotFoundError:
        pass
    except OSError as error:  # the action stands, so this must not read as its failure
        logging.getLogger("sellthrough").warning("The report %s is out of date: %s", path, error)
