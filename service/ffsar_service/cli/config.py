import json
import textwrap
from typing import Literal, get_args, get_origin

import click

from ffsar_service.config import Settings


@click.command("config")
def command() -> None:
    """Print a settings file with every setting explained, and commented out at its default."""
    click.echo("# Settings for ffsar. FFSAR_* variables override this file, and flags override both.")
    defaults = Settings().model_dump(mode="json")
    for name, field in Settings.model_fields.items():
        text = field.description or ""
        if get_origin(field.annotation) is Literal:
            text += f" One of: {', '.join(get_args(field.annotation))}."
        click.echo("\n" + textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="# "))
        if defaults[name] is None:  # TOML has no way to say so.
            click.echo(f"# {name} = (not set)")
        else:
            click.echo(f"#{name} = {json.dumps(defaults[name])}")
