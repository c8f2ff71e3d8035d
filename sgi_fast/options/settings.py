"""A caller's options after their checks, with the defaults filled in."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from .checks import checked_value
from .declarations import Declared, ImageOptions, WriteOptions, declared_in

MOST_KEPT_CHANNELS = 16


class Settings:
    """Has one attribute for each declared option. Nothing changes them after it is made."""

    declared: ClassVar[dict[str, Declared]]
    defaults: ClassVar[dict[str, object]]

    def __init_subclass__(cls, options: type) -> None:
        cls.declared = declared_in(options)
        cls.defaults = {name: option.default for name, option in cls.declared.items()}

    def __init__(self, **given: object) -> None:
        # The defaults are copied, because Python takes three times as long to find one on a class.
        self.__dict__ = self.defaults | given
        self.given = given

    def __getstate__(self) -> tuple[None, dict[str, object]]:
        """The tasks of a Dask array hold settings. Earlier releases pickled them in this form."""
        return None, self.given

    def __setstate__(self, state: tuple[None, dict[str, object]]) -> None:
        type(self).__init__(self, **state[1])

    def replace(self, **changes: object) -> Self:
        return type(self)(**self.given | changes)

    @classmethod
    def checked(cls, options: Mapping[str, object]) -> dict[str, Any]:
        """Checks a caller's options, and returns the values to make the settings from."""
        values = {}
        for name, value in options.items():
            if not (option := cls.declared.get(name)):
                known = ", ".join(sorted(cls.declared))
                raise TypeError(f"unknown option {name!r}; the options are {known}")
            is_unset = value is None and (option.default is None or option.allows_none)
            values[name] = None if is_unset else checked_value(name, value, option.check)
        return values

    if TYPE_CHECKING:

        def __getattr__(self, option: str) -> Any: ...


class ReadSettings(Settings, options=ImageOptions):
    def __init__(self, **given: object) -> None:
        self.__dict__ = self.defaults | given
        self.given = given
        # A plan grows with its channels, and holds on to the caller's palette. Without those it
        # takes about 1 KiB, so a limit on the number of cached plans also limits their bytes.
        self.may_be_kept = self.palette is None and len(self.channels or ()) <= MOST_KEPT_CHANNELS


class WriteSettings(Settings, options=WriteOptions):
    pass


def write_settings(options: Mapping[str, object]) -> WriteSettings:
    return WriteSettings(**WriteSettings.checked(options))
