"""The type of the option `--model`."""

from typing import Any

import click

from stmort.models.registry import MODEL_NAMES

# A Choice copies its names. It is given the registry's own view, to take in models that are registered later.
MODEL_CHOICE: Any = click.Choice(())
MODEL_CHOICE.choices = MODEL_NAMES
