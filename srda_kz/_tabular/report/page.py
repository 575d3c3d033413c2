"""The order of the report's sections, and the document around them."""

from importlib.resources import files
from pathlib import Path

from srda_kz._tabular.analysis import Analysis
from srda_kz._tabular.report.features import classical_section, weights_section
from srda_kz._tabular.report.figures import curves_section, embedding_section
from srda_kz._tabular.report.markup import element, join, paragraph
from srda_kz._tabular.report.prose import method_section, reading_section, verdict_section
from srda_kz._tabular.report.scores import classes_section, mistakes_section
from srda_kz._tabular.storage import replacing_text

_DOCUMENT = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
{title}
<style>
{style}</style></head><body>
{body}
</body></html>
"""


def write_report(analysis: Analysis, command: str, path: Path) -> None:
    """`command` is the one that was run, as the user would type it again."""
    schema = analysis.data.schema
    is_named = schema is not None and schema.target and not schema.target.isdecimal()
    title = "Discriminant analysis" + (f" of {schema.target}" if schema and is_named else "")
    body = join(
        element("h1", title),
        paragraph(analysis.headline, class_="subtitle"),
        verdict_section(analysis),
        classes_section(analysis.held_out),
        curves_section(analysis.held_out),
        embedding_section(analysis),
        weights_section(analysis),
        mistakes_section(analysis.held_out),
        reading_section(analysis),
        method_section(analysis, command),
        classical_section(analysis),
    )
    style = files("srda_kz._tabular.report").joinpath("style.css").read_text("utf-8")
    with replacing_text(path) as file:
        file.write(
            _DOCUMENT.format(title=element("title", analysis.headline), style=style, body=body)
        )
