"""One endpoint's address space: the site's tags, the attack controls and the sample counter."""

from datetime import UTC, datetime

from asyncua import Node, Server, ua

from plant_emulator.plant import Plant
from supervisor.errors import InputError
from supervisor.site import Gate, Instrument, Site
from supervisor.site.gate_law import GateLaws
from supervisor.site.node_ids import parse_node, path_text

NAMESPACE = "urn:weirwatch:emulator"
DOUBLE = ua.VariantType.Double
GOOD, SENSOR_FAILURE = ua.StatusCode(), ua.StatusCode(ua.StatusCodes.BadSensorFailure)


class Tags:
    def __init__(self, server: Server, plant: Plant) -> None:
        self._server, self._plant = server, plant
        self.gates: dict[ua.NodeId, Gate] = {}
        self.sensors: dict[ua.NodeId, Instrument] = {}
        self.attacks: dict[ua.NodeId, str] = {}
        # Each takes the kind of an attack, as text.
        self.attack_kinds: dict[ua.NodeId, str] = {}
        self._shown: dict[str, str] = {}
        self._namespaces: list[str] = []

    async def build(self, site: Site, server_name: str | None) -> None:
        """Adds the tags that the site puts on this server. Every server has all the attack controls."""
        self._namespaces = [*await self._server.get_namespace_array(), NAMESPACE]
        self._own_index = len(self._namespaces) - 1
        root = await self._folder(self._server.nodes.objects, "Site", site.name)
        self._sample = await self._variable(
            root, self._own("Rig.Sample"), "Sample", ua.Variant(0, ua.VariantType.UInt64), writable=False
        )
        folder = await self._folder(root, "Attacks")
        for gate in site.gates:
            control = self._own(f"Attack.{gate.name}")
            self.attacks[await self._variable(folder, control, gate.name, ua.Variant(False))] = gate.name
        targets: list[Gate | Instrument] = [*site.gates, *site.pools, *site.second_sensors]
        for name in (target.name for target in targets):
            control = self._own(f"AttackKind.{name}")
            self.attack_kinds[await self._variable(folder, control, f"{name}.kind", ua.Variant(""))] = name
        folder = await self._folder(root, "Gates")
        laws = GateLaws(site)
        for gate, nominal in zip(site.gates, laws.turn(laws.nominal).tolist(), strict=True):
            if gate.server == server_name:
                command = ua.Variant(gate.tag.to_raw(nominal), DOUBLE)
                node, is_ours = self._resolve(gate.node), gate.name not in self._plant.owners_commands
                self.gates[await self._variable(folder, node, gate.name, command, writable=is_ours)] = gate
        folder = await self._folder(root, "Levels")
        for sensor in (sensor for sensor in site.instruments if sensor.server == server_name):
            node, level = self._resolve(sensor.node), ua.Variant(0.0, DOUBLE)
            # Gates may share a tailwater sensor.
            if node not in self.sensors:
                self.sensors[await self._variable(folder, node, sensor.name, level, writable=False)] = sensor
        if heartbeat := site.opcua.servers()[server_name].heartbeat_node:
            await self._variable(
                root, self._resolve(heartbeat), "Heartbeat", ua.Variant(0, ua.VariantType.Int32)
            )
        await self._server.nodes.namespace_array.write_value(self._namespaces)
        await self.publish()

    async def publish(self) -> None:
        """Nothing here waits for I/O, so no request is served between two tags of one sample."""
        now, readings, attacks = datetime.now(UTC), self._plant.read(), self._plant.attacks
        values = {self._sample: ua.Variant(self._plant.sample, ua.VariantType.UInt64)}
        for node, sensor in self.sensors.items():
            reading = readings[sensor.name]
            values[node] = ua.Variant() if reading is None else ua.Variant(sensor.tag.to_raw(reading), DOUBLE)
        wanted = self._plant.owners_commands
        for node, gate in self.gates.items():
            if gate.name in wanted:
                values[node] = ua.Variant(gate.tag.to_raw(wanted[gate.name]), DOUBLE)
        if changed := {name for name, _ in attacks.items() ^ self._shown.items()}:
            values |= {node: ua.Variant(g in attacks) for node, g in self.attacks.items() if g in changed}
            kinds = self.attack_kinds.items()
            values |= {node: ua.Variant(attacks.get(name, "")) for node, name in kinds if name in changed}
        self._shown = attacks
        for node, value in values.items():
            status = SENSOR_FAILURE if value.Value is None else GOOD
            stamped = ua.DataValue(value, status, SourceTimestamp=now, ServerTimestamp=now)
            await self._server.write_attribute_value(node, stamped)

    def _own(self, identifier: str) -> ua.NodeId:
        return ua.NodeId(identifier, self._own_index)

    def _resolve(self, text: str) -> ua.NodeId:
        namespace, identifier, path = parse_node(text)
        if path:
            raise InputError(
                f"node: the emulator serves no arrays or structures, so leave out {path_text(path)}"
            )
        if isinstance(namespace, int):
            self._namespaces += [f"{NAMESPACE}:{i}" for i in range(len(self._namespaces), namespace + 1)]
            return ua.NodeId(identifier, namespace)
        if namespace not in self._namespaces:
            self._namespaces.append(namespace)
        return ua.NodeId(identifier, self._namespaces.index(namespace))

    async def _folder(self, parent: Node, key: str, name: str | None = None) -> Node:
        return await parent.add_folder(
            self._own(f"Rig.{key}"), ua.QualifiedName(name or key, self._own_index)
        )

    async def _variable(
        self, parent: Node, node: ua.NodeId, name: str, value: ua.Variant, *, writable: bool = True
    ) -> ua.NodeId:
        if node in self._server.iserver.aspace or node.is_null():
            raise InputError(f"node: {name} cannot have the tag {node.to_string()}, which the server uses")
        variable = await parent.add_variable(node, ua.QualifiedName(name, self._own_index), value)
        await variable.set_writable(writable)
        return node
