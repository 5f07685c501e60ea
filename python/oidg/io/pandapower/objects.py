"""Read the Python objects in a net's tables, such as controllers, whether live or from JSON.

Only their stored attributes are read. None of their methods is called.
"""

from dataclasses import dataclass
from typing import Any

from oidg.io.bounds import MOST_NESTING
from oidg.io.messages import NotRunError
from oidg.io.pandapower.sources import unwrapped


@dataclass(frozen=True)
class NetObject:
    """An object's attributes, and the name of its class, which is qualified unless pandapower's."""

    kind: str
    attributes: dict[str, Any]

    @classmethod
    def of(cls, value: Any) -> "NetObject":
        """The view of a live object, or of the wrapper in which `to_json` has stored one."""
        if isinstance(value, dict):
            module, kind, attributes = value.get("_module"), value.get("_class"), unwrapped(value)
        else:
            module, kind = type(value).__module__, type(value).__name__
            attributes = getattr(value, "__dict__", {})
        name = str(kind) if str(module).startswith("pandapower.") else f"{module}.{kind}"
        return cls(name[:100], attributes if isinstance(attributes, dict) else {})

    def text(self, name: str) -> str:
        """An attribute's text, or "" if it has none."""
        value = self.attributes.get(name)
        return value if isinstance(value, str) else ""

    def has(self, name: str) -> bool:
        """Whether the attribute is there and is not None."""
        return self.attributes.get(name) is not None

    def part(self, name: str) -> "NetObject":
        """The object that an attribute holds."""
        if self.text(name):
            raise NotRunError(
                f"pandapower.to_json has saved only the name of its {name}. Give oidg.load_feeder "
                "the original net, and keep it with oidg.save_feeder"
            )
        return NetObject.of(self.attributes.get(name))

    def numbers(self, name: str, count: int | None = None) -> list[float]:
        """An attribute's numbers. If `count` are needed, a single one stands for them all."""
        try:
            values = _flattened(self.attributes[name], MOST_NESTING)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise NotRunError(f"its {name} is missing or is not made of numbers") from None
        if count is not None and len(values) not in (1, count):
            raise NotRunError(f"its {name} has {len(values)} values in place of {count}")
        return values * count if count is not None and len(values) == 1 else values

    def indices(self, name: str, count: int | None = None) -> list[int]:
        """The rows of a table that an attribute names."""
        values = self.numbers(name, count)
        if not all(value.is_integer() for value in values):
            raise NotRunError(f"its {name} is not made of indices")
        return list(map(int, values))


def _flattened(value: Any, depth_left: int) -> list[float]:
    """The numbers in a scalar, a list, an array or a Series, or in JSON's wrapper around one."""
    if not depth_left:
        raise ValueError("nested too deeply")
    if isinstance(value, dict):
        content = value["_object"]
        if value.get("_class") == "Series":
            content = unwrapped(value)["data"]
        return _flattened(content, depth_left - 1)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [number for item in value for number in _flattened(item, depth_left - 1)]
    return [float("nan" if value is None else value)]
