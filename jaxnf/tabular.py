"""What every result with a main table shares: pandas, and a notebook display."""

from html import escape
from typing import Any

_NOTEBOOK_ROWS = 40


class Tabular:
    def rows(self) -> list[dict[str, Any]]:
        """The main table, one dict a row."""
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """`rows` as a DataFrame. Needs pandas, which jaxnf does not install."""
        import pandas

        return pandas.DataFrame(self.rows())

    def _repr_html_(self) -> str:
        rows = self.rows()
        head = "".join(f"<th>{escape(name)}</th>" for name in (rows[0] if rows else ()))
        body = "".join(f"<tr>{''.join(map(_cell, row.values()))}</tr>" for row in rows[:_NOTEBOOK_ROWS])
        more = f"<p>and {len(rows) - _NOTEBOOK_ROWS} more rows</p>" if len(rows) > _NOTEBOOK_ROWS else ""
        return f"<pre>{escape(repr(self))}</pre><table><tr>{head}</tr>{body}</table>{more}"


def _cell(value: Any) -> str:
    text = f"{value:.4g}" if isinstance(value, float | complex) else "" if value is None else str(value)
    return f"<td>{escape(text)}</td>"
