"""A search's winners as tables, beside the named rules, and its part of the page."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from markupsafe import Markup

from tmr.config.search import Search
from tmr.files import replacing, write_text
from tmr.report.captions import describe_search, search_captions
from tmr.report.tables import Table, measured_columns, to_latex, to_markdown

_ARTICLE = """
<article id="search-{{ name }}">
  <h3>{{ name }}</h3>
  <p>{{ description }}.</p>
  <div class="gallery">
  {% for png, caption in figures %}
    <figure><img src="data:image/png;base64,{{ png }}" alt="{{ caption }}">
      <figcaption>{{ caption }}</figcaption></figure>
  {% endfor %}
  </div>
  <p class="note">{{ table.note }}</p>
  <div class="scroll" tabindex="0"><table class="numbers">
    <thead><tr>{% for cell in table.header %}<th>{{ cell }}</th>{% endfor %}</tr></thead>
    <tbody>
    {% for row in table.rows %}<tr>{% for cell in row %}<td>{{ cell }}</td>{% endfor %}</tr>
    {% endfor %}
    </tbody>
  </table></div>
<pre><code>rule: {{ rule }}  # the first, in a sweep</code></pre>
</article>
"""


def search_of(found: xr.Dataset) -> Search:
    return Search.parse(json.loads(found.attrs["config"]))


def named_rows(found: xr.Dataset) -> pd.DataFrame:
    """The named rules in the search's setting, best first."""
    rows = pd.DataFrame.from_dict(json.loads(found.attrs["named_rules"]), orient="index")
    return rows.sort_values("quality", ascending=False, kind="stable")


def _winner_rows(found: xr.Dataset) -> pd.DataFrame:
    return found.drop_dims("stage").to_dataframe().reset_index()


def winners_table(found: xr.Dataset) -> Table:
    winners, named = _winner_rows(found), named_rows(found)
    rows = pd.concat([winners, named], ignore_index=True)
    columns = {
        "rank": [*map(str, winners["rank"]), *["–"] * len(named)],
        **measured_columns(rows, waits=search_of(found).readout.name in ("uniform", "within")),
        "runs": [f"{count:,}" for count in rows["samples"]],
    }
    columns = {"rank": [], "rule": [*winners["hex"], *named.index]} | columns
    filled = {name: cells for name, cells in columns.items() if set(cells) != {"–"}}
    note = (
        "The ranks are the search's own. The numbers are from fresh starts, "
        "so close rules may seem out of order."
    )
    return Table(list(filled), [list(row) for row in zip(*filled.values(), strict=True)], note)


def write_winners(found: xr.Dataset, csv: Path, markdown: Path, latex: Path) -> None:
    rows = _winner_rows(found)
    with replacing(csv) as draft:
        rows[list(dict.fromkeys(["rank", "hex", *rows]))].to_csv(draft, index=False)
    table = winners_table(found)
    caption = f"The winners and the named rules: {describe_search(search_of(found))}."
    write_text(markdown, to_markdown(table, caption))
    write_text(latex, to_latex(table))


def searches_html(
    datasets: Mapping[str, xr.Dataset], images: Mapping[str, Sequence[Path]]
) -> Markup:
    """`images` has each search's progress and runs."""
    from jinja2 import Environment, StrictUndefined

    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(_ARTICLE)
    articles = []
    for name, found in datasets.items():
        search = search_of(found)
        pngs = [base64.b64encode(path.read_bytes()).decode() for path in images[name]]
        article = template.render(
            name=name,
            description=describe_search(search),
            figures=zip(pngs, search_captions(search), strict=True),
            table=winners_table(found),
            rule=json.dumps(search.rule_of(str(found.hex.values[0]))),
        )
        articles.append(Markup(article))
    return Markup().join(articles)
