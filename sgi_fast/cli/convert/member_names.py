"""Names in an archive come from strangers, and from systems with other rules for names."""

import re

_LEADS_OUTSIDE = re.compile(r"(^|[/\\])\.\.([/\\]|$)|^\\")
_FORBIDDEN_ON_WINDOWS = re.compile(r'[\x00-\x1f<>:"|?*]|[. ]\Z')
# Windows opens a device for these names, with any suffix and in any folder.
_DEVICE = re.compile(r"(AUX|CON|CONIN\$|CONOUT\$|NUL|PRN|(COM|LPT)[0-9¹²³]) *(\.|\Z)", re.I)


def leads_outside(relative: str) -> bool:
    return bool(_LEADS_OUTSIDE.search(relative))


def for_windows(relative: str) -> str:
    """A path that Windows can store, with underscores where the archive's name would not do.

    Windows drops a dot or a space at the end of a name, and takes a colon for a drive or a stream.
    """
    parts = (_FORBIDDEN_ON_WINDOWS.sub("_", part) for part in re.split(r"[/\\]", relative))
    return "\\".join(f"_{part}" if _DEVICE.match(part) else part for part in parts)
