"""What a docstring claims of a method is measured in the manual."""

import inspect
from pathlib import Path

import jsurr

PAGE = (Path(__file__).parent.parent / "docs/evidence/claims.md").read_text(encoding="utf-8")


def test_every_rough_claim_has_a_row():
    table = PAGE[PAGE.index("## What survives") : PAGE.index("## Levels")]
    claiming = [
        n for n in jsurr.__all__ if "Keeps roughly:" in str(inspect.getdoc(getattr(jsurr, n)))
    ]
    assert len(claiming) > 25
    assert [name for name in claiming if f"| `{name}`" not in table] == []
