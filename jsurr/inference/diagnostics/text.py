"""Sentences set to the width of a printout."""

import textwrap

_WIDTH = 80


def title(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="    ")


def paragraph(text: str, label: str = "Warning: ") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=f"  {label}", subsequent_indent="    ")
