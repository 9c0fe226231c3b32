"""The JSON that clients send, and its checks."""

import json
from collections import Counter
from typing import Annotated, Any, TypeVar

import msgspec

from obikmer.api.choices import HitValue
from obikmer.serve.limits import RefusalError

Body = TypeVar("Body")
_QUOTES_PER_ENTRY = 4


class QueryBody(msgspec.Struct, forbid_unknown_fields=True):
    """Sequences by id, and the options of `obikmer query`."""

    sequences: dict[str, str]
    value: HitValue = "count"
    min_fraction: Annotated[float, msgspec.Meta(ge=0, le=1)] | None = None
    min_value: Annotated[float, msgspec.Meta(ge=0)] | None = None
    top: Annotated[int, msgspec.Meta(ge=1)] | None = None
    detail: bool = False


class DepthBody(msgspec.Struct, forbid_unknown_fields=True):
    """A sequence, and the label of a sample."""

    sequence: str
    sample: str


def described(kind: type) -> dict[str, Any]:
    """What OpenAPI says of a route that takes this body."""
    schema = msgspec.json.schema(kind)["$defs"][kind.__name__]
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


def parse(body: bytearray, kind: type[Body], max_records: int) -> Body:
    """Refuse what is not a `kind`. Many short records take more memory than their text, so count first."""
    too_many = RefusalError(413, f"A request may have at most {max_records:,} sequences (--max-records).")
    quotes = body.count(b'"') - body.replace(b"\\\\", b"").count(b'\\"')
    if quotes > _QUOTES_PER_ENTRY * (max_records + len(QueryBody.__struct_fields__)):
        raise too_many
    try:
        parsed = msgspec.json.decode(body, type=kind)
        json.loads(body, object_pairs_hook=_refuse_repeats)
    except msgspec.ValidationError as error:
        raise RefusalError(422, f"The request is not as /openapi.json says: {str(error)[:200]}.") from None
    except (msgspec.DecodeError, ValueError) as error:
        raise RefusalError(400, f"The body is not JSON in UTF-8: {str(error)[:200]}.") from None
    if isinstance(parsed, QueryBody) and len(parsed.sequences) > max_records:
        raise too_many
    return parsed


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> None:
    """A JSON parser would keep the last of two sequences with one id, and say nothing."""
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise RefusalError(422, f"{key[:100]!r} is given {count} times. Each sequence needs its own id.")
