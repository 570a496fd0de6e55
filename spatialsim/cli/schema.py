"""`spatialsim schema`"""

from typing import Annotated

import typer


def schema(
    model: Annotated[
        bool, typer.Option("--model", help="Print the schema of a model file for `fit` instead.")
    ] = False,
) -> None:
    """Print the scenario's JSON Schema, for editors."""
    import json

    from spatialsim.assessment.analysis.model_file import ModelFile
    from spatialsim.scenario.experiment.distributions import allowing_distributions
    from spatialsim.scenario.root import Scenario

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    found = (ModelFile if model else Scenario).model_json_schema()
    typer.echo(json.dumps(dialect | (found if model else allowing_distributions(found)), indent=1))
