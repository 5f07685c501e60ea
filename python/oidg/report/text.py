"""Names from users' files, made safe to show."""


def plain(value: object) -> str:
    """The value as one line of text, with anything that could steer a terminal spelled out."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
