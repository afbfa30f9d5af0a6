"""The runtime never imports the outer packages; it finds what they offer through entry points."""

from types import ModuleType

from cellgauge.errors import UsageError


def load_plugin(group: str, name: str) -> ModuleType:
    """Import the module that the installed distribution registers as `name` in `group`."""
    from importlib.metadata import entry_points  # slow to import, and the gateway never needs it

    for entry_point in entry_points(group=group, name=name):
        module: ModuleType = entry_point.load()
        return module
    raise UsageError(f"'{name}' is not registered; install cellgauge with pip rather than copying its folder")
