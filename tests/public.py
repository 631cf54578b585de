"""The public surface: what programs may rely on.

``python tests/public.py`` adds what is new to the record in fixtures/public.json.
"""

import importlib
import inspect
import json
from pathlib import Path

import typer

RECORD = Path(__file__).parent / "fixtures" / "public.json"


def public_objects(module_name="smoothedge"):
    """Return every exported function and class, by its full name."""
    module, found = importlib.import_module(module_name), {}
    for name in module.__all__:
        each = getattr(module, name)
        if inspect.ismodule(each):
            found |= public_objects(each.__name__)
        else:
            found[f"{module_name}.{name}"] = each
    return found


def parameters(name, function):
    """Yield a line for each parameter, with its position if it has one, and its default."""
    declared = inspect.signature(function).parameters.values()
    listed = [each for each in declared if each.name != "self" and not each.name.startswith("_")]
    for position, each in enumerate(listed):
        place = "keyword" if each.kind == each.KEYWORD_ONLY else position
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{name}({place}: {each.name}{default})"


def surface():
    """Return one line for each name, parameter, attribute, command and flag."""
    from smoothedge._cli import app

    lines = []
    for name, each in public_objects().items():
        lines.append(name)
        if inspect.isclass(each) and issubclass(each, BaseException):
            lines.append(f"{name} is a {each.__base__.__name__}")
            continue
        if callable(each):
            lines += parameters(name, each)
        if inspect.isclass(each):
            for attribute in {*vars(each), *inspect.get_annotations(each)}:
                if not attribute.startswith("_") or attribute == "__call__":
                    lines.append(f"{name}.{attribute}")
                    if inspect.isfunction(method := getattr(each, attribute, None)):
                        lines += parameters(f"{name}.{attribute}", method)
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        for option in command.params:
            takes = "flag" if getattr(option, "is_flag", False) else "value"
            lines += [f"$ {name} {flag}: {takes}" for flag in option.opts + option.secondary_opts]
    return set(lines)


def recorded():
    return set(json.loads(RECORD.read_text(encoding="utf-8")))


if __name__ == "__main__":
    RECORD.write_text(json.dumps(sorted(recorded() | surface()), indent=0) + "\n", encoding="utf-8")
