"""`volsurf methods` and `volsurf settings`: the manual that an installed package has."""

import dataclasses
import inspect
import json
from typing import Any, get_args

from volsurf_assets.cli.terminal import show, show_table
from volsurf_assets.errors import VolsurfError
from volsurf_assets.home import Home
from volsurf_assets.settings import Settings, field_descriptions, load_settings, method_summary


def show_methods(home: Home, name: str | None) -> None:
    settings = load_settings(home)
    if name is not None:
        method = settings.method(name)
        show(f"{name}\n\n{inspect.getdoc(method)}\n")
        meanings = field_descriptions(type(method))
        rows = [
            (key, repr(value), meanings[key]) for key, value in dataclasses.asdict(method).items()
        ]
        show_table(["setting", "value", "meaning"], rows, wrap=True)
        return
    for each in settings.method_names():
        method = settings.method(each)
        show(f"{each}{' (enabled)' if each in settings.methods else ''}", "bold")
        show(f"    {method_summary(method)}")
        show("    " + ", ".join(f"{k}={v!r}" for k, v in dataclasses.asdict(method).items()), "dim")
    show("\n`volsurf methods NAME` describes one in full.")


def show_settings(home: Home, section: str | None) -> None:
    """Each key of volsurf.toml, or of one section, with the home's value and its meaning."""
    settings, meanings = load_settings(home), field_descriptions(Settings)
    if section is not None and section not in Settings.model_fields:
        raise VolsurfError(f"there is no section {section!r}; choose from {', '.join(meanings)}")
    for name in [section] if section else Settings.model_fields:
        value, hint = getattr(settings, name), Settings.model_fields[name].annotation
        if dataclasses.is_dataclass(value):
            show(f"[{name}]", "bold")
            _show_keys(type(value), vars(value))
        elif isinstance(value, dict):
            show(f"[{name}.NAME]", "bold")
            show(f"    {meanings[name]}", "dim")
            for cls in filter(dataclasses.is_dataclass, get_args(hint)):
                _show_keys(cls, {})
        else:
            _show_key(name, value, meanings[name])
        show()


def _show_keys(cls: Any, values: dict[str, Any]) -> None:
    meanings = field_descriptions(cls)
    for field in dataclasses.fields(cls):
        _show_key(field.name, values.get(field.name), meanings[field.name])


def _show_key(key: str, value: Any, meaning: str) -> None:
    show(key if value is None else f"{key} = {json.dumps(value, default=str)}")
    show(f"    {meaning}", "dim")
