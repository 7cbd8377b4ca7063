"""The data: uploading exports, seeing how they would be read, loading them and taking them back."""

import shutil
from collections.abc import AsyncIterator
from typing import Annotated
from uuid import UUID

from fastapi import Depends, Form, HTTPException, Request, Response
from sqlalchemy import select
from starlette.datastructures import UploadFile

from core.errors import SellthroughError
from db import listings, locks
from db.backtests import last_dates
from db.demo import is_simulated
from db.home import home
from db.load_undo import last_standing_load, undo_last_load
from db.models.inputs import Load
from db.roles import Role
from flows.ingest import limits
from flows.ingest.files import ENDINGS
from flows.ingest.layouts import LAYOUTS
from flows.jobs.requests import LoadRequest
from flows.jobs.uploads import Preview, Upload, waiting_uploads
from sellthrough.workbench.forms import FilledForm
from sellthrough.workbench.pages.jobs import start, under_way
from sellthrough.workbench.paging import Paged
from sellthrough.workbench.routing import Fields, Number, Pages, Visiting
from sellthrough.workbench.visit import Visit

pages = Pages()

UPLOAD_BYTES = limits.FILE_BYTES
UPLOAD_FILES = 200


@pages.get("/data", Role.VIEWER)
def data(visit: Visiting, page: int = 1) -> Response:
    loading = under_way(visit, "load")
    taken = {job.request["upload_id"] for job in loading}
    with visit.reading() as connection:
        last = last_standing_load(connection)
        return visit.render(
            "data.html",
            files=Paged.of_query(connection, listings.loaded_files(), page),
            last_dates=last_dates(connection),
            last_load=last,
            last_files=listings.files_of_load(connection, last) if last else [],
            is_demo=is_simulated(connection),
            loading=loading,
            uploads=[pair for pair in waiting_uploads() if str(pair[0].id) not in taken],
            endings=ENDINGS,
            kinds=list(LAYOUTS),
            most_bytes=UPLOAD_BYTES,
        )


async def _files(request: Request) -> AsyncIterator[list[UploadFile]]:
    # The files are spooled and then copied, and the database needs room for their rows.
    size = int(request.headers.get("content-length", UPLOAD_BYTES))
    if shutil.disk_usage(home()).free < 3 * size:
        raise SellthroughError("The server's disk has too little room for this upload.")
    async with request.form(max_files=UPLOAD_FILES) as form:
        yield [f for f in form.getlist("files") if isinstance(f, UploadFile) and f.filename]


@pages.post("/data/uploads", Role.ANALYST, UPLOAD_BYTES)
def upload_files(visit: Visiting, files: Annotated[list[UploadFile], Depends(_files)]) -> Response:
    if not files:
        return visit.redirect("/data", "Choose one or more files first.", "warning")
    try:
        upload = Upload.of([(file.filename or "", file.file) for file in files])
    except SellthroughError as error:
        return visit.redirect("/data", f"Nothing was uploaded. {error}", "failed")
    upload.check(visit.actor)
    return visit.redirect(f"/data/uploads/{upload.id}")


@pages.get("/data/uploads/{upload_id}", Role.ANALYST)
def upload_page(visit: Visiting, upload_id: UUID) -> Response:
    upload, preview = _waiting(visit, upload_id)
    form = FilledForm({"stock_date": preview.stock_date or ""})
    return _preview_page(visit, upload, preview, form)


@pages.post("/data/uploads/{upload_id}/check", Role.ANALYST)
def check_again(visit: Visiting, upload_id: UUID, values: Fields) -> Response:
    upload, preview = _waiting(visit, upload_id)
    form = FilledForm(values)
    counted = form.day("stock_date") if form.text("stock_date") else None
    if form.errors:
        return _preview_page(visit, upload, preview, form)
    for place, name in enumerate(upload.names()):
        if (kind := form.text(f"kind-{place}")) in LAYOUTS:
            upload.name_as(name, kind)
    upload.check(visit.actor, counted.isoformat() if counted else None, "allow_removal" in values)
    return visit.redirect(f"/data/uploads/{upload.id}")


@pages.post("/data/uploads/{upload_id}/load", Role.ANALYST)
def load(visit: Visiting, upload_id: UUID, checked_at: Annotated[str, Form()] = "") -> Response:
    if job_id := _job_loading(visit, upload_id):
        return visit.redirect(f"/jobs/{job_id}")
    upload, preview = _waiting(visit, upload_id)
    if preview.summary is None or checked_at != preview.checked_at.isoformat():
        changed = "Nothing was loaded: the upload was checked again since you saw it."
        return visit.redirect(f"/data/uploads/{upload.id}", changed, "warning")
    request = LoadRequest(
        upload_id=upload.id,
        files=list(dict.fromkeys(file.file for file in preview.summary.files)),
        stock_date=preview.stock_date,
        allow_removal=preview.allow_removal,
    )
    return start(visit, request)


@pages.post("/data/uploads/{upload_id}/discard", Role.ANALYST)
def discard(visit: Visiting, upload_id: UUID) -> Response:
    _waiting(visit, upload_id)[0].discard()
    return visit.redirect("/data", "The upload is discarded. Nothing was loaded.")


@pages.post("/data/undo", Role.ANALYST)
def take_back(visit: Visiting, load_number: Annotated[int, Form()]) -> Response:
    with visit.engine.begin() as connection:
        locks.take(connection, locks.Lock.LOAD)
        if last_standing_load(connection) != load_number:
            stale = "Nothing was taken back: that is no longer the last load."
            return visit.redirect("/data", stale, "warning")
        undone = undo_last_load(connection, visit.actor)
    return visit.redirect("/data", str(undone))


@pages.get("/data/files/{load_id}/rejected", Role.VIEWER)
def rejected(visit: Visiting, load_id: Number, page: int = 1) -> Response:
    with visit.reading() as connection:
        file = connection.execute(select(Load).where(Load.load_id == load_id)).first()
        if file is None:
            raise HTTPException(404)
        rows = Paged.of_query(connection, listings.rejected_rows(load_id), page)
    return visit.render("rejected.html", file=file, rows=rows)


def _job_loading(visit: Visit, upload_id: UUID) -> UUID | None:
    loading = under_way(visit, "load")
    return next((job.job_id for job in loading if job.request["upload_id"] == str(upload_id)), None)


def _waiting(visit: Visit, upload_id: UUID) -> tuple[Upload, Preview]:
    if _job_loading(visit, upload_id):
        raise SellthroughError("These files are being loaded.")
    upload = Upload(upload_id)
    if preview := upload.preview():
        return upload, preview
    raise HTTPException(404, "This upload is gone: it was loaded, discarded, or left for a day.")


def _preview_page(visit: Visit, upload: Upload, preview: Preview, form: FilledForm) -> Response:
    names = upload.names()
    if preview.summary:
        unread = set(names) - {file.file for file in preview.summary.files}
    else:
        unread = {name for name in names if not name.lower().startswith(tuple(LAYOUTS))}
    with visit.reading() as connection:
        is_demo = is_simulated(connection)
    return visit.render(
        "upload.html",
        400 if form.errors else 200,
        upload=upload,
        preview=preview,
        form=form,
        names=names,
        unread=unread,
        endings=ENDINGS,
        kinds=list(LAYOUTS),
        is_demo=is_demo,
    )
