"""Text that stays text when a CSV file is opened in a spreadsheet."""

# Spreadsheets with East Asian input also take the full-width forms.
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def as_text(cell: str) -> str:
    """Put an apostrophe before `cell` if a spreadsheet might run it as a formula.

    Pass text only: a negative number would become text too.
    """
    risky = cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell
