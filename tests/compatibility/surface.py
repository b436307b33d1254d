"""What programs can rely on, listed as lines of text. A release's lines must all be in every later list.

Only the public interface is used here, so that this file runs against the release that it records, and
every later one.
"""

import base64
import dataclasses
import inspect
import io
import json
import re
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, redirect_stdout, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib import import_module
from urllib.parse import urlsplit

import tomlkit

from plant_emulator.scenario import Scenario, shipped_scenarios
from supervisor import Site
from supervisor.cli import main
from supervisor.site import shipped_sites
from tests.support.seeds import seeded

OPERATOR, PASSWORD = "night-shift", "recorded login"
VIEWER = "head-office"
# At any speed but 1, the canal's clock goes on from the last sample, so stored orders do not expire with age.
REOPENING_SPEED = 2
STORED_KINDS = "gate_blocked", "sensor_missing"
PYTHON_NAMES = {
    "supervisor": ["Controller", "Decision", "InputError", "Site", "SiteError", "load_site"],
    "supervisor.orders": ["Orders"],
    "supervisor.orders.timed": ["TimedOrder"],
    "supervisor.conditions": ["Condition", "Kind"],
    "supervisor.alarms": ["Alarm", "AlarmBook", "State"],
    "supervisor.alarms.alarm": ["Action"],
    "plant_emulator.plant": ["Plant", "make_plant"],
    "plant_emulator.scenario": ["load_scenario"],
}
READS = [
    "alarms",
    "journal",
    "site",
    "state",
    "session",
    "trend?gate=G9&pool=P9",
    "journal/search",
    "notes",
    "water-orders",
    "volumes",
]


def python_names():
    for module, names in PYTHON_NAMES.items():
        for name in names:
            path, value = f"{module}.{name}", getattr(import_module(module), name)
            yield path
            if inspect.isfunction(value):
                yield from _signature(path, value)
            elif name != "Site":
                yield from _members(path, value)


def _members(path, kind):
    if dataclasses.is_dataclass(kind):
        yield from (f"{path}.{field.name}" for field in dataclasses.fields(kind))
    # Programs make these, and are only handed the others.
    if kind.__name__ in ("Controller", "Orders", "TimedOrder", "AlarmBook", "Action", "Condition"):
        yield from _signature(path, kind)
    for name, member in vars(kind).items():
        if not name.startswith("_"):
            yield f"{path}.{name}"
            if inspect.isfunction(member):
                yield from _signature(f"{path}.{name}", member)


def _signature(path, function):
    parameters = list(inspect.signature(function).parameters.values())
    required = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    yield f"{path} needs ({', '.join(required)})"
    for position, parameter in enumerate(parameters):
        place = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {position}"
        yield f"{path} takes {parameter.name} {place}"


def flags(*command):
    with redirect_stdout(text := io.StringIO()), suppress(SystemExit):
        main([*command, "--help"])
    usage, _, rest = text.getvalue().partition("\n\n")
    prefix = " ".join(["weirwatch", *command])
    yield prefix
    options = re.findall(r"^  (-.*?)(?:  |$)", rest, re.M)
    yield from (f"{prefix} {flag}" for line in options for flag in re.findall(r"(?<!\S)--?[a-z][\w-]*", line))
    if "..." in usage.split()[-1]:
        for action in re.findall(r"^    ([a-z]+)(?:  |$)", rest, re.M):
            yield from flags(*command, action)


def file_keys():
    for path, table in (("site", Site), ("scenario", Scenario)):
        schema = table.model_json_schema()
        yield from _keys(path, schema, schema["$defs"])
    yield from (f"shipped site {name}" for name in shipped_sites())
    yield from (f"shipped scenario {name}" for name in shipped_scenarios())


def _keys(path, schema, definitions):
    schema = definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    yield from (f"{path} = {word!r}" for word in schema.get("enum", ()))
    alternatives = schema.get("anyOf", []) + schema.get("allOf", [])
    for inner in (*alternatives, schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from _keys(path, inner, definitions)
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from _keys(f"{path}.{key}", inner, definitions)


def json_keys(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from json_keys(f"{path}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from json_keys(f"{path}[]", inner)
    elif value is not None:
        yield f"{path} is {'number' if type(value) in (int, float) else type(value).__name__}"


def event_keys(source, events):
    return (line for event in events for line in json_keys(f"{source} {event['event']}", event))


def printed(*words):
    with redirect_stdout(text := io.StringIO()):
        assert main([str(word) for word in words]) == 0
    return text.getvalue()


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


class Command:
    """A running `weirwatch` command, and its log so far."""

    def __init__(self, process):
        self.process, self.log = process, []

    def until(self, event, **fields):
        while not (found := [e for e in self.log if e["event"] == event and fields.items() <= e.items()]):
            self.log.append(json.loads(self.process.stdout.readline()))
        return found[0]

    def ask(self, path, method="GET", *, login=OPERATOR, status=200, **body):
        login = base64.b64encode(f"{login}:{PASSWORD}".encode()).decode()
        headers = {"Authorization": f"Basic {login}", "Content-Type": "application/json"}
        connection = HTTPConnection(urlsplit(self.until("console_ready")["url"]).netloc)
        try:
            connection.request(method, path, json.dumps(body) if body else None, headers)
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        assert response.status == status or path == "/health", text
        return json.loads(text) if "json" in response.headers["Content-Type"] else text


@contextmanager
def running(*words):
    command = [sys.executable, "-m", "supervisor", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield (running := Command(process))
        finally:
            if not any(event["event"] == "daemon_stopped" for event in running.log):
                process.terminate()
            running.log += json_lines(process.stdout.read())


@contextmanager
def webhook(status):
    """Yields its port, and the list of the titles that it is sent."""
    titles = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            titles.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["title"])
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server.server_port, titles
        finally:
            server.shutdown()


@contextmanager
def rig(folder, source, webhook_port, speed, *words):
    """The emulator and a daemon on `folder`'s scenario and state, with the site moved to our own ports."""
    site, site_file = tomlkit.parse(source.read_text()), folder / "rig.toml"
    with socket.create_server(("127.0.0.1", 0)) as probe:
        site["opcua"]["endpoint"] = f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"
    site["feeds"] = {"notify": [{"name": "pager", "url": f"json://127.0.0.1:{webhook_port}/"}]}
    site_file.write_text(tomlkit.dumps(site))
    common = site_file, "--speed", speed
    with running("emulate", *common, "--scenario", folder / "scenario.toml", "--wait") as emulator:
        emulator.until("emulator_listening")
        places = "--state-dir", seeded(folder / "state"), "--http", "127.0.0.1:0"
        with running("run", *common, *places, "--log-samples", *words) as daemon:
            yield daemon


def night_site(folder):
    """The site of the recorded state directory. The first release, with no water orders, needed no other."""
    own = folder / "night.toml"
    return own if own.exists() else folder / "sites" / "haughton.toml"


def reopened(folder, webhook_port):
    return rig(folder, night_site(folder), webhook_port, REOPENING_SPEED)


def operators_work(daemon):
    """What they ordered and wrote, as a daemon on the recorded state directory has it at its first sample."""
    daemon.until("sample")
    book, state = daemon.ask("/api/water-orders"), daemon.ask("/api/state")
    alarms = sorted(alarm["id"] for alarm in daemon.ask("/api/alarms") if alarm["kind"] in STORED_KINDS)
    return {
        "book": {key: book[key] for key in ("first_sample_time", "outlets", "orders", "ended")},
        "ordered_m3s": state["ordered_m3s"],
        "orders_given": state["orders_given"],
        "volumes": daemon.ask("/api/volumes"),
        "notes": daemon.ask("/api/notes"),
        "comments": {str(id): daemon.ask(f"/api/alarms/{id}")["comments"] for id in alarms},
    }


def command_output(folder):
    site, state = night_site(folder), folder / "state"
    yield from json_keys("plan", json.loads(printed("plan", site, "--json")))
    yield from json_keys("alarms", json.loads(printed("alarms", "--state-dir", state, "--json")))
    replayed = json_lines(printed("replay", site, state, "--json"))
    yield from event_keys("replay", [e for e in replayed if e["kind"] in STORED_KINDS])
    for words in ((), ("--samples",)):
        heading = printed("alarms", "export", "--state-dir", state, *words).splitlines()[0]
        yield from (f"export{''.join(words)} column {n}: {name}" for n, name in enumerate(heading.split(",")))


def daemon_output(daemon):
    """From a daemon on the recorded state directory, which is stopped meanwhile."""
    daemon.until("sample")
    (attack,) = (alarm["id"] for alarm in daemon.ask("/api/alarms") if alarm["kind"] == "gate_blocked")
    newest = daemon.ask("/api/state")["last_event_id"]
    for route, body in {
        f"alarms/{attack}/shelve": {"minutes": 5, "comment": "known"},
        f"alarms/{attack}/unshelve": {},
        f"alarms/{attack}/acknowledge": {"comment": "seen again"},
        f"alarms/{attack}/comment": {"comment": "still there"},
        "notes": {"comment": "carried on"},
        "orders": {"order": "setpoint", "name": "P9", "value_m": 6.7},
        "probing": {"paused": True},
        "session": {"operator": OPERATOR, "password": PASSWORD},
    }.items():
        answer = daemon.ask(f"/api/{route}", "POST", **body)
        yield from json_keys(f"POST {route.replace(str(attack), 'ID')}", answer)
    if daemon.ask("/api/water-orders")["outlets"]:
        yield from _water_order_output(daemon)
    yield from event_keys("event", daemon.ask(f"/api/journal?after={newest}"))
    yield from json_keys("GET alarms/ID", daemon.ask(f"/api/alarms/{attack}"))
    for route in READS:
        # Whether a trend has a gap depends on what the clock says has passed since the recording.
        keys = json_keys(f"GET {route}", daemon.ask(f"/api/{route}"))
        yield from (key for key in keys if ".gaps[]" not in key)
    yield from json_keys("DELETE session", daemon.ask("/api/session", "DELETE"))
    yield from (f"GET health.{key}" for key in daemon.ask("/health"))
    for name, labels in re.findall(r"^(weirwatch_\w+)(\{.*\})?", daemon.ask("/metrics"), re.M):
        yield f"metric {name}({', '.join(re.findall(r'([a-z_]+)=', labels))})"
    daemon.process.terminate()
    daemon.until("daemon_stopped")
    yield from event_keys("log", daemon.log)


def _water_order_output(daemon):
    terms = {"name": "P9", "flow_m3s": 0.01, "start": "now", "end": "2099-01-01T00:00", "reference": "B-1"}
    placed = daemon.ask("/api/water-orders", "POST", **terms)
    yield from json_keys("POST water-orders", placed)
    id = placed["placed"][0]["id"]
    for route, body in {
        f"{id}": {"flow_m3s": 0.02},
        f"{id}/cancel": {},
        "import": {"orders": [terms]},
    }.items():
        answer = daemon.ask(f"/api/water-orders/{route}", "POST", **body)
        yield from json_keys(f"POST water-orders/{route.replace(str(id), 'ID')}", answer)
