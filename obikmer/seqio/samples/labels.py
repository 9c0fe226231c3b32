"""What a sample may be called."""

import unicodedata

MAX_LABEL = 1000


def label_fault(label: str) -> str | None:
    """Why a label is refused, if it is."""
    if not label.strip():
        return "the sample label is empty"
    if len(label) > MAX_LABEL:
        return f"the sample label {label[:30]!r}... is longer than the limit of {MAX_LABEL:,} characters"
    if not label.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in label):
        return f"the sample label {label!r} has a control character"
    if label.lstrip()[0] in "=+-@":
        return f"the sample label {label!r} starts with {label.lstrip()[0]}, like a spreadsheet formula"
    return None
