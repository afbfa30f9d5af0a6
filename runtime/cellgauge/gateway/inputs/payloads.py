"""Decode JSON within the limits on size and nesting."""

import json
import re
from typing import Any

from cellgauge.gateway.limits import MAX_NESTING, MAX_PAYLOAD_BYTES, MAX_SAMPLES_PER_MESSAGE, RefusedInputError

# Every number becomes a float, so one type check covers them and no integer can overflow later.
_decode = json.JSONDecoder(parse_int=float).decode
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_AS_SQUARE = bytes.maketrans(b"{}", b"[]")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def decode_json(payload: bytes) -> Any:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise RefusedInputError("too_large", f"a payload of {len(payload)} bytes is over {MAX_PAYLOAD_BYTES}")
    try:
        text = payload.decode() if payload[:2] == b'{"' else payload.decode(json.detect_encoding(payload))
        containers = text.count("[") + text.count("{")
        if containers > MAX_NESTING:
            _check_structure(text, containers)
        return _decode(text)
    except (ValueError, RecursionError) as error:
        raise RefusedInputError("malformed", f"the payload is not JSON: {error}") from None


def _check_structure(text: str, containers: int) -> None:
    """Runs before the decoder, which would build a million empty lists from a few megabytes."""
    if containers > 2 * MAX_SAMPLES_PER_MESSAGE + 1:
        raise RefusedInputError("too_large", f"a message may hold {MAX_SAMPLES_PER_MESSAGE} samples at most")
    brackets = _STRING.sub("", text).encode().translate(_AS_SQUARE, _NOT_BRACKETS)
    for _ in range(MAX_NESTING - 1):
        brackets = brackets.replace(b"[]", b"")  # removes the innermost level
    if b"[[" in brackets:
        raise RefusedInputError("too_deep", f"the payload is nested more than {MAX_NESTING} levels deep")
