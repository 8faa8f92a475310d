"""What the routes share: paging, text from people, periods and uploads."""

from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Any, Generic, TypeVar
from urllib.parse import quote
from zoneinfo import ZoneInfo

import numpy as np
from fastapi import Depends, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session
from starlette.datastructures import FormData, UploadFile

from pvstream.errors import InputError
from pvstream.records.reading import MAX_ID_LENGTH
from pvstream.records.time import EARLIEST, LATEST, parse_time

T = TypeVar("T")
B = TypeVar("B", bound="Body")

Name = Annotated[str, Field(min_length=1, max_length=MAX_ID_LENGTH, pattern=r"^[^\x00-\x1f]*$")]
Search = Annotated[str, Field(max_length=MAX_ID_LENGTH, pattern=r"^[^\x00-\x1f]*$")]
Prose = Annotated[str, Field(max_length=10_000, pattern=r"^[^\x00]*$")]
Day = Annotated[date, Field(gt=EARLIEST.date(), lt=LATEST.date())]
RowId = Annotated[int, Field(ge=1, lt=2**31)]
Numbers = list[float | None]


class Body(BaseModel):
    """A misspelt field is an error, as it might have been a limit on someone's access."""

    model_config = ConfigDict(extra="forbid")


class View(BaseModel):
    model_config = ConfigDict(from_attributes=True, use_attribute_docstrings=True)


class Page(View, Generic[T]):
    items: list[T]
    total: int
    offset: int
    limit: int


@dataclass(frozen=True)
class Slice:
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0
    limit: Annotated[int, Query(ge=1, le=1000)] = 25

    def of(self, everything: Sequence[Any] | np.ndarray, view: Callable[[Any], T]) -> Page[T]:
        items = [view(item) for item in everything[self.offset : self.offset + self.limit]]
        return Page(items=items, total=len(everything), offset=self.offset, limit=self.limit)

    def query(self, db: Session, rows: Select[Any], view: Callable[[Any], T]) -> Page[T]:
        items = [view(row) for row in db.scalars(rows.offset(self.offset).limit(self.limit))]
        total = db.scalar(select(func.count()).select_from(rows.order_by(None).subquery())) or 0
        return Page(items=items, total=total, offset=self.offset, limit=self.limit)


Paging = Annotated[Slice, Depends()]


def numbers(values: Any, digits: int) -> Numbers:
    """Rounded, with null for what is not known."""
    rounded = np.round(np.asarray(values, float), digits)
    return np.where(np.isfinite(rounded), rounded, None).tolist()  # type: ignore[call-overload]


def number(value: Any, digits: int) -> float | None:
    return numbers([value], digits)[0]


def plant_time(time: datetime, zone: str, what: str) -> datetime:
    """A time with no zone is the plant's own."""
    return parse_time((time if time.tzinfo else time.replace(tzinfo=ZoneInfo(zone))).isoformat(), what)


def download(content: bytes, name: str, media_type: str) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})


async def _form(request: Request) -> AsyncIterator[FormData]:
    async with request.form(max_files=200, max_fields=20) as form:
        yield form


Upload = Annotated[FormData, Depends(_form)]
"""Name it after the route's visit: a body that FastAPI reads itself is stored before anyone is asked to log in."""


def files_of(form: FormData) -> list[UploadFile]:
    return [file for file in form.getlist("file") if isinstance(file, UploadFile) and file.filename]


def fields_of(form: FormData, kind: type[B]) -> B:
    try:
        return kind.model_validate({name: value for name, value in form.items() if isinstance(value, str) and value})
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None


def file_name(file: UploadFile) -> str:
    """Its own name, with no folder and no control character."""
    name = "".join(filter(str.isprintable, (file.filename or "").replace("\\", "/").rpartition("/")[2])).strip(". ")
    if not 0 < len(name.encode()) <= MAX_ID_LENGTH:
        raise InputError(f"A file's name must be 1 to {MAX_ID_LENGTH} bytes long.")
    return name


def upload_schema(fields: type[BaseModel] | None = None) -> dict[str, Any]:
    """How OpenAPI describes a route that takes an Upload."""
    properties = fields.model_json_schema()["properties"] if fields else {}
    schema = {"type": "object", "properties": properties | {"file": {"type": "string", "format": "binary"}}}
    return {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": schema}}}}
