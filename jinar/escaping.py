"""A user's text, made safe to show. It imports nothing, so the command line's help stays quick."""


def printable(text: object) -> str:
    """With control characters shown as escapes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def printable_lines(text: object) -> str:
    """The same, but for the ends of lines. pandas has escaped those within a table's cells."""
    return "\n".join(map(printable, str(text).split("\n")))
