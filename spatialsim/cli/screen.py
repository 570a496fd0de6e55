"""What commands print of the files that they read."""

from typing import Any

import typer


def tell(found: dict[str, Any]) -> None:
    for reading in found.get("readings", []):
        typer.echo(f"Read {reading}")
    for note in found["notes"]:
        typer.echo(f"{'Warning' if note in found.get('warnings', []) else 'Note'}: {note}")
