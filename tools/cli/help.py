"""The layout of a command's `--help`."""

from typing import Any

from typer.core import TyperCommand


class Command(TyperCommand):
    """Lists the flags under the headings of their groups."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is None:
                continue
            heading = getattr(parameter, "rich_help_panel", None) or "Options"
            if parameter.param_type_name == "argument":
                # Without the Python type that typer appends.
                heading, record = "Arguments", (record[0].split()[0], record[1])
            sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)
