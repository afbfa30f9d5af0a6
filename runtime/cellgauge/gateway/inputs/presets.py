"""Mappings for common BMS publishers, as the `[pack.NAME.mqtt]` keys that a user would otherwise write.

None maps the BMS's cycle counter: it counts full cycles, which are seldom the model's.
"""

from typing import Any

from cellgauge.errors import UsageError

_OPTIONAL_KEYS = ("temperature_c", "cycle", "keepalive_topic")


def _batmon(base: str) -> dict[str, Any]:
    return {
        "cell_v": {"topic": f"{base}/cell_voltages/{{cell}}"},
        "current_a": {"topic": f"{base}/soc/current"},
        "temperature_c": {"topic": f"{base}/temperatures/1"},
    }


def _victron(base: str) -> dict[str, Any]:
    levels = base.split("/")
    if len(levels) < 4 or levels[-4] != "N":
        raise UsageError(f"base must look like 'N/<portal>/battery/<instance>', got {base!r}")
    return {
        "cell_v": {"topic": f"{base}/Voltages/Cell{{cell}}", "key": "value"},
        "current_a": {"topic": f"{base}/Dc/0/Current", "key": "value"},
        "temperature_c": {"topic": f"{base}/Dc/0/Temperature", "key": "value"},
        "keepalive_topic": "/".join([*levels[:-4], "R", levels[-3], "keepalive"]),
        "on_change": True,
        "stale_s": 120,
    }


def _esphome_jk(base: str) -> dict[str, Any]:
    return {
        "cell_v": {"topic": f"{base}/sensor/cell_voltage_{{cell}}/state"},
        "current_a": {"topic": f"{base}/sensor/current/state"},
        "temperature_c": {"topic": f"{base}/sensor/temperature_sensor_1/state"},
    }


def _diybms(base: str) -> dict[str, Any]:
    return {
        "cell_v": {"topic": f"{base}/0/{{cell}}", "key": "voltage", "first": 0},
        "current_a": {"topic": f"{base}/modbus_A90", "key": "current"},
        "temperature_c": {"topic": f"{base}/0/0", "key": "exttemp"},
        "stale_s": 90,
    }


def _battery_emulator(base: str) -> dict[str, Any]:
    return {
        "cell_v": {"topic": f"{base}/spec_data", "key": "cell_voltages"},
        "current_a": {"topic": f"{base}/info", "key": "battery_current"},
    }


PRESETS = {
    "batmon-ha": _batmon,
    "victron": _victron,
    "esphome-jk": _esphome_jk,
    "diybms": _diybms,
    "battery-emulator": _battery_emulator,
}


def expand_preset(table: dict[str, Any]) -> dict[str, Any]:
    """Replace `preset` and `base` by the keys they stand for. The user's keys win, and `false` removes one."""
    own = dict(table)
    name, base = own.pop("preset"), own.pop("base", None)
    if not isinstance(name, str) or name not in PRESETS:
        raise UsageError(f"preset must be one of {', '.join(PRESETS)}, got {name!r}")
    if not isinstance(base, str):
        raise UsageError(f"base must be the start of the BMS's topics, got {base!r}")
    merged = PRESETS[name](base.rstrip("/"))
    for key, value in own.items():
        if value is False and key in _OPTIONAL_KEYS:
            merged.pop(key, None)
        elif isinstance(value, dict) and isinstance(merged.get(key), dict):
            merged[key] |= value
        else:
            merged[key] = value
    return merged
