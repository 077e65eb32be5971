"""The generated parts of a page lie between `<!-- name -->` and `<!-- /name -->`."""

from pathlib import Path

DOCS = Path(__file__).parent


def fill(page: str, name: str, text: str) -> str:
    opening, closing = f"<!-- {name} -->\n", f"<!-- /{name} -->"
    start = page.index(opening) + len(opening)
    return f"{page[:start]}{text.strip()}\n{page[page.index(closing, start) :]}"
