"""How devices and circuits are named, whatever file they came from."""

from collections import Counter
from collections.abc import Iterable, Sequence


def device_names(prefix: str, devices: Sequence[tuple[int, str]]) -> list[str]:
    """From (bus, id) pairs: `G7` for a device alone on bus 7, else `G7_<id>`. A repeated id gets a number too."""
    on_bus = Counter(bus for bus, _ in devices)
    names = [f"{prefix}{bus}" if on_bus[bus] == 1 else f"{prefix}{bus}_{label}" for bus, label in devices]
    return [name if n == "1" else f"{name}_{n}" for name, n in zip(names, running_numbers(names), strict=True)]


def running_numbers(keys: Iterable[object]) -> list[str]:
    """Ids for formats that have none: "1" for the first of each key, "2" for the second..."""
    seen: Counter[object] = Counter()
    numbers = []
    for key in keys:
        seen[key] += 1
        numbers.append(str(seen[key]))
    return numbers
