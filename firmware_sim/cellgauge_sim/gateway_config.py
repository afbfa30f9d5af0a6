"""The settings that a gateway needs to read simulated packs, as the text of its TOML file."""

import json
from collections.abc import Sequence

from cellgauge_sim.link import LinkSettings
from cellgauge_sim.scenario import Bms


def gateway_config(packs: Sequence[Bms], settings: LinkSettings) -> str:
    gateway: dict[str, object] = {"prefix": packs[0].scenario.prefix}
    if not packs[0].dialect.carries_time:
        gateway["clock_speed"] = settings.speed
    tables = {"gateway": gateway}
    for bms in packs:
        name = f"pack.{_toml(bms.scenario.pack)}"
        tables[name] = {"parallel": bms.scenario.parallel}
        mapping = {"cells": len(bms.pack.cells), **bms.dialect.mapping()}
        if bms.scenario.dialect == "can":
            tables[f"{name}.can"] = mapping | {"interface": settings.can_interface, "channel": settings.can_channel}
        elif bms.scenario.dialect != "native":
            tables[f"{name}.mqtt"] = mapping
            tables[f"{name}.mqtt.cycle"] = {"topic": bms.dialect.cycle_topic}
    return "\n".join(
        f"[{name}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in table.items())
        for name, table in tables.items()
    )


def _toml(value: object) -> str:
    """TOML spells numbers and printable strings as JSON does."""
    return json.dumps(value, ensure_ascii=False)
