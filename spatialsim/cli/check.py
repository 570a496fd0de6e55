"""`spatialsim check`"""

import typer

from spatialsim.cli.options import Data, Scenario, Settings, parsed


def check(scenario: Scenario, data: Data = None, settings: Settings = None) -> None:
    """Validate a scenario, and print its sizes and its estimated memory and time."""
    from spatialsim.api import running, scenarios

    typer.echo("\n".join(running.check(scenarios.load_to_check(scenario, parsed(settings), data))))
