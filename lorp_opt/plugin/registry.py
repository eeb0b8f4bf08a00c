"""Finding plugins, checking them, and looking up what they offer."""

import os
import re
import threading
import warnings
from dataclasses import dataclass
from importlib import metadata
from typing import TypeVar

import pluggy

from ..common.errors import LossRankWarning, PluginError, unknown
from . import hookspecs
from .family import Family
from .loss import LossFamily
from .provider import HatProvider, PathProvider, Provider
from .regressor import RegressorFamily

F = TypeVar("F", bound=Family)
P = TypeVar("P", bound=Provider)

# For each hook: the class of what it offers, and the noun under which such names must be unique.
_HOOKS: dict[str, tuple[type[Family | Provider], str]] = {
    "lorp_regressor_families": (RegressorFamily, "family"),
    "lorp_loss_families": (LossFamily, "family"),
    "lorp_hat_providers": (HatProvider, "hat provider"),
    "lorp_path_providers": (PathProvider, "path provider"),
}
DISABLE = "LORP_OPT_DISABLE"
# Bundled families whose names were free in earlier releases. A plugin that uses one keeps it.
_YIELDING = ("absolute", "gamma", "logistic", "pinball", "poisson", "trees", "tweedie")


@dataclass(frozen=True)
class Entry:
    """A family or a provider, with its plugin's name and the package that it came from."""

    offer: Family | Provider
    plugin: str
    origin: str

    @property
    def yields(self) -> bool:
        """Whether it gives way to another plugin's family of the same name."""
        return self.plugin == "bundled" and self.offer.name in _YIELDING


class Registry:
    """What the installed and the registered plugins offer."""

    def __init__(self) -> None:
        self.entries: dict[tuple[str, str], Entry] = {}
        self._offers: dict[str, dict[tuple[str, str], Entry]] = {}
        self._manager = pluggy.PluginManager(hookspecs.PROJECT)
        self._manager.add_hookspecs(hookspecs)

    def discover(self) -> None:
        """Load the entry points, but not those named in ``LORP_OPT_DISABLE``."""
        disabled = {name.strip() for name in os.environ.get(DISABLE, "").split(",")} - {""}
        points = sorted(metadata.entry_points(group=hookspecs.PROJECT), key=lambda each: each.name)
        for name in sorted(disabled - {point.name for point in points}):
            error = unknown(f"plugin in {DISABLE}", name, [point.name for point in points])
            warnings.warn(str(error), LossRankWarning, stacklevel=2)
        for point in points:
            if point.name in disabled:
                continue
            origin = f"{point.dist.name} {point.dist.version}" if point.dist else point.value
            try:
                self.add(point.load(), point.name, origin)
            except PluginError as error:
                raise PluginError(
                    f"{error} To switch it off, set {DISABLE}={point.name}."
                ) from None
            except Exception as error:
                message = f"Skipped the broken plugin {point.name!r} ({origin}): {error!r}"
                warnings.warn(message, LossRankWarning, stacklevel=2)

    def add(self, plugin: object, name: str, origin: str) -> None:
        """Register all of a plugin's families, or none."""
        if self._manager.has_plugin(name) or self._manager.is_registered(plugin):
            raise PluginError(f"The plugin {name!r} ({origin}) is already registered.")
        try:
            self._manager.register(plugin, name)
            self._manager.check_pending()
            self._offers[name] = self._offered(plugin, name, origin)
            self._merge_offers()
        except Exception as error:
            self._manager.unregister(name=name)
            if isinstance(error, pluggy.PluginValidationError):
                raise PluginError(
                    f"The plugin {name!r} has an invalid hook: {error}. "
                    f"The hooks are {' and '.join(_HOOKS)}, without arguments."
                ) from None
            raise

    def remove(self, name: str) -> None:
        if not self._manager.has_plugin(name):
            raise unknown("plugin", name, dict(self._manager.list_name_plugin()))
        self._manager.unregister(name=name)
        del self._offers[name]
        self._merge_offers()

    def _merge_offers(self) -> None:
        entries: dict[tuple[str, str], Entry] = {}
        for offers in self._offers.values():
            entries |= {k: each for k, each in offers.items() if not (each.yields and k in entries)}
        self.entries = entries

    def _offered(self, plugin: object, name: str, origin: str) -> dict[tuple[str, str], Entry]:
        """Call the hooks of this one plugin, and check what they return."""
        others = self._manager.get_plugins() - {plugin}
        found: dict[tuple[str, str], Entry] = {}
        for hook, (kind, noun) in _HOOKS.items():
            for offered in self._manager.subset_hook_caller(hook, others)():
                for item in offered:
                    offer = item() if isinstance(item, type) else item
                    if not isinstance(offer, kind):
                        raise TypeError(f"{hook} returned {offer!r}, not a {kind.__name__}")
                    check_name(offer)
                    entry = Entry(offer, name, origin)
                    rival = (self.entries | found).get((noun, offer.name))
                    if rival and not (rival.yields or entry.yields):
                        raise PluginError(
                            f"The plugin {name!r} offers a {noun} named {offer.name!r}, "
                            f"and so does the plugin {rival.plugin!r}."
                        )
                    found[noun, offer.name] = entry
        if not found:
            raise PluginError(
                f"The plugin {name!r} offers no family or provider. It needs "
                f"{' or '.join(_HOOKS)}, marked with @lorp_opt.hookimpl."
            )
        return found

    def families(self, kind: type[F]) -> dict[str, F]:
        offers = (entry.offer for entry in self.entries.values())
        return {offer.name: offer for offer in offers if isinstance(offer, kind)}

    def providers(self, kind: type[P]) -> list[P]:
        """The last to be registered comes first, and the bundled ones last."""
        latest = reversed(self.entries.values())
        entries = sorted(latest, key=lambda entry: entry.plugin == "bundled")
        return [entry.offer for entry in entries if isinstance(entry.offer, kind)]


class _OneOffer:
    """The plugin that :func:`register` makes of a single family or provider."""

    def __init__(self, offer: Family | Provider) -> None:
        for hook, (kind, _) in _HOOKS.items():
            if isinstance(offer, kind):
                setattr(self, hook, hookspecs.hookimpl(lambda: [offer]))


_lock = threading.RLock()
_current: Registry | None = None


def current() -> Registry:
    """The process's registry. Entry points are loaded on first use."""
    global _current
    with _lock:
        if _current is None:
            _current = Registry()  # set first, since a plugin may look up families as it loads
            try:
                _current.discover()
            except BaseException:
                _current = None
                raise
        return _current


def register(plugin: object, *, name: str | None = None) -> str:
    """Add a plugin in this process: a module or object with hooks, or one family or provider.

    Args:
        plugin: The module, object, family or provider.
        name: What to call it. By default its own name.

    Returns:
        The plugin's name, for :func:`unregister`.

    Example:
        >>> class Mine(RegressorFamily):
        ...     name = "mine"
        >>> unregister(register(Mine()))
    """
    plugin = plugin() if isinstance(plugin, type) else plugin
    if isinstance(plugin, Family | Provider):
        name, plugin = name or plugin.name, _OneOffer(plugin)
    name = name or str(getattr(plugin, "__name__", type(plugin).__name__))
    current().add(plugin, name, "registered in this process")
    return name


def unregister(name: str) -> None:
    """Switch a plugin off in this process.

    Args:
        name: As :func:`register` returned it, or an entry point's name.

    Example:
        >>> class Mine(RegressorFamily):
        ...     name = "mine"
        >>> unregister(register(Mine()))
    """
    current().remove(name)


def resolve(item: object, kind: type[F]) -> F:
    """A family of the given kind, from its name, its class or itself.

    Example:
        >>> resolve("knn", RegressorFamily)
        KNN()
    """
    noun = "loss" if kind is LossFamily else "family"
    if isinstance(item, str):
        families = current().families(kind)
        if item not in families:
            raise unknown(noun, item, families)
        return families[item]
    family = item() if isinstance(item, type) and issubclass(item, kind) else item
    if not isinstance(family, kind):
        hint = " Wrap a scikit-learn estimator in BlackBox." if hasattr(item, "fit") else ""
        raise TypeError(f"A {noun} is a name or a {kind.__name__}, not {item!r}.{hint}")
    check_name(family)
    return family


def check_name(family: Family | Provider) -> None:
    if not re.fullmatch(r"[\w-]+", family.name) or family.name in ("family", "loss"):
        raise ValueError(
            f"{type(family).__name__} has the name {family.name!r}. It needs a name of "
            "letters, digits, '_' and '-', other than 'family' and 'loss'."
        )
