"""Node ids as text: in the standard's form, and as engineering tools copy them."""

import re
from base64 import b64decode, b64encode
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import quote, unquote
from uuid import UUID

Identifier = int | str | UUID | bytes
# Into a value: the indexes of arrays, and the names of structures' fields.
Path = tuple[int | str, ...]

STANDARD = re.compile(r"(?:ns=(?P<index>[0-9]{1,5});|nsu=(?P<uri>[^;]+);)?(?P<kind>[isgb])=(?P<value>.+)")
_INDEX = r"(?P<index>[0-9]{1,5})"
_NAMESPACE = rf"(?:nsu\s*=\s*(?P<uri>[^;]+?)\s*;\s*)?(?:ns\s*=\s*{_INDEX}\s*[;,]\s*)?"
FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?:svr\s*=\s*0\s*;\s*)?{_NAMESPACE}(?P<kind>[isgb]|id)\s*=\s*(?P<value>.+)",
        # UaExpert.
        rf"ns\s*{_INDEX}\s*\|\s*(?P<kind>string|numeric|guid|opaque|bytestring)\s*\|\s*(?P<value>.+)",
    )
]
WRAPPED = re.compile(r"""\w*NodeId\s*[({]\s*(.*)[)}]|"(.*)"|'(.*)'|\[(ns.*)\]|<(.*)>""", re.IGNORECASE)
KINDS = {"string": "s", "numeric": "i", "guid": "g", "opaque": "b", "bytestring": "b"}
# What word processors and chat programs make of quotes and spaces.
PASTED = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0", '"""\'\' ', "\u200b\u200e\u200f\ufeff")
STEP = re.compile(r'\[\s*([0-9]{1,9}(?:\s*,\s*[0-9]{1,9})*)\s*\]|\.(?:"([^"]+)"|([^."\[\]]+))')
MOST_STEPS = 16


class NodeAddress(NamedTuple):
    """The namespace is a URI, or an index."""

    namespace: str | int
    identifier: Identifier
    path: Path = ()

    def __str__(self) -> str:
        space, name = self.namespace, self.identifier
        start = (
            f"ns={space};"
            if isinstance(space, int)
            else f"nsu={re.sub('[;%]', lambda c: quote(c[0]), space)};"
        )
        kind = (
            "s"
            if isinstance(name, str)
            else "i"
            if isinstance(name, int)
            else "g"
            if isinstance(name, UUID)
            else "b"
        )
        name = b64encode(name).decode() if isinstance(name, bytes) else name
        return f"{start}{kind}={name}{path_text(self.path)}"


def parse_node(text: str) -> NodeAddress:
    """A string identifier is left whole, since only the server can tell where it ends. Raises ValueError."""
    tidied = text.translate(PASTED).strip()
    if wrapped := WRAPPED.fullmatch(tidied):
        tidied = "".join(wrapped.groups("")).strip()
    for form in FORMS:
        if address := _address(form.fullmatch(tidied)):
            return address
    if address := _address(STANDARD.fullmatch(text)):
        return address
    raise ValueError(f"{text!r:.80} is not a NodeId, such as 'nsu=urn:plc;s=G8.Setpoint' or 'ns=3;i=1001'")


def readings_of(text: str) -> Iterator[NodeAddress]:
    """What it may mean, in the order to try: a node of that very name, then a part of shorter ones."""
    whole = parse_node(text)
    if (literal := _address(STANDARD.fullmatch(text))) and literal != whole:
        yield literal
    yield whole
    if isinstance(name := whole.identifier, str):
        for cut in list(re.finditer(r"(?<=.)[.\[]", name))[: -MOST_STEPS - 1 : -1]:
            if path := _path(name[cut.start() :]):
                yield NodeAddress(whole.namespace, name[: cut.start()], path)


def path_text(path: Path) -> str:
    return "".join(
        f"[{step}]" if isinstance(step, int) else f'."{step}"' if re.search(r"[.\[\]]", step) else f".{step}"
        for step in path
    )


def _address(match: re.Match[str] | None) -> NodeAddress | None:
    if match is None:
        return None
    parts = match.groupdict("")
    namespace = unquote(parts["uri"]) if parts.get("uri") else int(parts["index"] or 0)
    kind, value = KINDS.get(parts["kind"].lower(), parts["kind"].lower()), parts["value"]
    if isinstance(namespace, int) and namespace >= 2**16:
        return None
    if kind == "s" or (kind == "id" and not value.isdigit()):
        return NodeAddress(namespace, value)
    value, rest = re.split(r"(?=[.\[])|$", value, maxsplit=1)
    try:
        identifier = (
            UUID(value) if kind == "g" else b64decode(value, validate=True) if kind == "b" else int(value)
        )
    except ValueError:
        return None
    path = _path(rest)
    if path is None or (isinstance(identifier, int) and not 0 <= identifier < 2**32):
        return None
    return NodeAddress(namespace, identifier, path)


def _path(text: str) -> Path | None:
    steps = list(STEP.finditer(text))
    if sum(len(step[0]) for step in steps) != len(text):
        return None
    path: list[int | str] = []
    for step in steps:
        path += map(int, step[1].split(",")) if step[1] else [step[2] or step[3]]
    return tuple(path)
