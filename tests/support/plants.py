"""Small sites and plants for the rig's tests."""

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor.simulation.demo.staging import free_port
from supervisor.site import load_site, site_from_dict, site_to_dict


def site_with(name="haughton", *, pool=None, **keys):
    """A shipped site with some keys replaced. `pool` changes the first pool."""
    data = site_to_dict(load_site(name)) | keys
    if pool:
        data["pool"][0] |= pool
    return site_from_dict(data)


def on_free_port(name="haughton", **opcua):
    endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
    return site_with(name, opcua={"endpoint": endpoint, "security": "none"} | opcua)


def plant_for(site, seed=0, **scenario):
    return make_plant(site, scenario_from_dict(scenario, site), seed)


def quiet_plant(site, **scenario):
    return plant_for(site, noise_scale=0, **scenario)


def readings(plant, commands, sensor="P9"):
    """The sensor's reading now, and after each command."""
    values = [plant.read()[sensor]]
    for heads in commands:
        plant.advance(heads)
        values.append(plant.read()[sensor])
    return values
