"""The Haughton pools behind open62541, in arrays, structures and text. Each heartbeat ends a sample.

It listens on every interface, so it is run in a network namespace that has only a loopback. The test hands it
a socket on the real loopback, whose connections are passed on.

Usage: plc.py SOCKET PKI_FOLDER GATE FIRST_BLOCKED_SAMPLE SEED
"""

import asyncio
import fcntl
import socket
import struct
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import o6
from cryptography import x509

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor.security.certificates import application_uri
from supervisor.site import load_site

PORT = 4840
SET_FLAGS, UP = 0x8914, 0x1
o6.ns.namespace("weir", uri="urn:example:weir", version="1.0")


@o6.datatype(ns="weir")
class Drive:
    label: str
    limits: list[o6.Float]
    setpoint: o6.Float


@o6.datatype(ns="weir")
class Regulator:
    serial: o6.Int32
    drive: Drive
    remote: bool


async def main(certificate, listener, pki, attacked, start, seed):
    site = load_site("haughton")
    scenario = scenario_from_dict({"attack": [{"gates": [attacked], "start": int(start)}]}, site)
    plant = make_plant(site, scenario, int(seed))
    server = o6.Server(
        PORT,
        certificate=certificate,
        privateKey=Path(pki, "server.key"),
        trustList=[Path(pki, "client.der")],
        secureOnly=True,
        applicationUri=application_uri(x509.load_der_x509_certificate(certificate)),
    )
    server.ns.append(sys.modules[__name__])
    server.start()
    await server.waitReady()
    folder = await server.addObject("Weir", server.objectsNode, nodeId="ns=1;s=Weir")
    drive = Drive(label="Süd", limits=[0.0, 1.2], setpoint=0.538)
    values = {
        "Levels": np.array([0.0, 6.6, 0.0]),
        "Text": "5,600",
        "Regulator": Regulator(serial=4711, drive=drive, remote=True),
        "Setpoints": np.array([11.0, 0.2615, 13.0], dtype=np.float32),
        "Empty": None,
        "Beat": np.int32(0),
    }
    for name, value in values.items():
        kind = {"dataType": "i=24"} if value is None else {}
        await server.addVariable(name, folder, value, nodeId=f"ns=1;s={name}", **kind)

    async def follow_heartbeat():
        if await server.read("ns=1;s=Beat") > plant.sample:
            regulator, setpoints, last = await server.read(
                [f"ns=1;s={n}" for n in ("Regulator", "Setpoints", "Empty")]
            )
            plant.advance(
                {"G8": float(regulator.drive.setpoint), "G9": float(setpoints[1]), "G10": float(last)}
            )
            levels = plant.read()
            await server.write("ns=1;s=Levels", np.array([0.0, levels["P9"], 0.0]))
            await server.write("ns=1;s=Text", f"{levels['P10']:.4f}".replace(".", ","))

    async def copy(source, target, before):
        with suppress(OSError):
            while data := await source.read(65_536):
                await before()
                target.write(data)
        target.close()

    async def pass_on(reader, writer):
        answers, requests = await asyncio.open_connection("127.0.0.1", PORT)
        await asyncio.gather(
            copy(reader, requests, follow_heartbeat), copy(answers, writer, lambda: asyncio.sleep(0))
        )

    await asyncio.start_server(pass_on, sock=socket.socket(fileno=int(listener)))
    print("listening", flush=True)
    await asyncio.to_thread(sys.stdin.read)


assert not Path("/proc/self/net/route").read_text().splitlines()[1:], "needs a network namespace of its own"
with socket.socket() as control:
    fcntl.ioctl(control, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
asyncio.run(main(Path(sys.argv[2], "server.der").read_bytes(), *sys.argv[1:]))
