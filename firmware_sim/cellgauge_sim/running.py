"""Run several simulated packs at once, each on its own connection."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TextIO, TypeVar

from cellgauge_sim.life import Gateway
from cellgauge_sim.link import LinkSettings, open_link
from cellgauge_sim.scenario import Bms

Result = TypeVar("Result")


def run_packs(
    packs: Sequence[Bms],
    settings: LinkSettings,
    follow: Callable[[Bms, Gateway, Callable[[str], None]], Result],
    news: TextIO,
) -> list[Result]:
    """The first failure ends every run. Alerts and progress are written to `news`, a line each."""

    def run(bms: Bms) -> Result:
        def announce(text: str) -> None:
            print(f"[{bms.scenario.pack}] {text}\n", end="", file=news, flush=True)  # one write, so lines stay whole

        with open_link(bms, settings, announce) as link:
            return follow(bms, link, announce)

    with ThreadPoolExecutor(len(packs)) as pool:
        try:
            runs = [pool.submit(run, bms) for bms in packs]
            for finished in as_completed(runs):
                finished.result()
        except BaseException:
            settings.cancelled.set()
            raise
    return [finished.result() for finished in runs]
