"""The claims as a page for the report, which shows HTML but only offers CSV for download."""

from collections.abc import Sequence
from pathlib import Path

from jinja2 import Template

from seisfill.files import atomic
from seisfill.study.storage import Row

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>The paper's claims</title>
<style>
  body { font: 14px/1.4 system-ui, sans-serif; margin: 1.5em; max-width: 80em; background: white }
  table { border-collapse: collapse }
  th, td { padding: 0.5em 0.8em; border-bottom: 1px solid #ddd; text-align: left }
  .yes { color: #00704f; font-weight: bold }
  .no { color: #b03a00; font-weight: bold }
</style>
<h1>The paper's claims</h1>
<table>
<tr><th>Claim<th>Holds here<th>Measurement<th>Test
{% for row in claims -%}
<tr><td>{{ row.claim }}<td class="{{ row.holds }}">{{ row.holds }}
<td>{{ row.measurement }}<td>{{ row.test }}
{% endfor -%}
</table>
</html>
"""


def save_claims_page(path: Path, claims: Sequence[Row]) -> None:
    with atomic(path) as draft:
        draft.write_text(Template(_PAGE, autoescape=True).render(claims=claims), encoding="utf-8")
