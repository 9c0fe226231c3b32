"""Labels as cells of a TSV."""


def cell(label: str) -> str:
    """Only a quote that opens a cell means anything to the readers of TSV."""
    return '"' + label.replace('"', '""') + '"' if label.startswith('"') else label
