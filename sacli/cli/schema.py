from sacli.cli import terminal


def command() -> None:
    """Print the JSON Schema of a config, for editors.

    \b
    Examples:
      sacli schema > sacli.schema.json
    """
    with terminal.exits():
        from sacli.config.models import json_schema

        terminal.show_json(json_schema())
