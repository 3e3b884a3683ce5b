"""The public surface as plain data. Run it with a release installed to write that release's sample:

python tests/surface.py > tests/data/surface-COMMIT.json
"""

import argparse
import dataclasses
import inspect
import json
from unittest import mock

import sglasso
from sglasso import _cli

MODULES = ("asymptotics", "datasets", "joint", "latent", "metrics", "plot", "reference", "simulate", "sweep")


def public_objects():
    found = {
        name: getattr(sglasso, name)
        for name in [*sglasso.__all__, "SGLasso", "SGLassoCV", "GraphicalLasso", "GraphicalLassoCV"]
    }
    for module in MODULES:
        holder = getattr(sglasso, module)
        found |= {f"{module}.{name}": getattr(holder, name) for name in holder.__all__}
    return found


def parameters(function):
    """Each as "name KIND default"."""
    return [
        f"{each.name} {each.kind.name} {'required' if each.default is each.empty else repr(each.default)}"
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def names():
    """The parameters of each callable, the members of each class, and the value of each constant."""
    surface = {}
    for name, value in public_objects().items():
        if not callable(value):
            surface[name] = {"members": sorted(value) if isinstance(value, tuple) else [value]}
        elif not inspect.isclass(value):
            surface[name] = {"parameters": parameters(value)}
        else:
            own = [base for base in value.__mro__ if base.__module__.startswith("sglasso")]
            members = {member for base in own for member in vars(base)}
            members |= {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
            members = sorted(member for member in members if not member.startswith("_"))
            surface[name] = {
                "members": members + [f"is {base.__name__}" for base in value.__bases__ if base not in own]
            }
            if not issubclass(value, BaseException | str):
                surface[name]["parameters"] = parameters(value)
            for member in members:
                if inspect.isfunction(method := getattr(value, member, None)) and not member.startswith("set_"):
                    surface[f"{name}.{member}"] = {"parameters": parameters(method)}
    return surface


def flags():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=StopIteration) as parse:
        try:
            _cli.main([])
        except StopIteration:
            parser = parse.call_args.args[0]
    (commands,) = [action.choices for action in parser._actions if isinstance(action.choices, dict)]
    return {
        " ".join(["sglasso", command, flag]).replace("  ", " "): {
            "members": [f"takes {action.nargs}", f"default {action.default}", *map(str, action.choices or ())]
        }
        for command, each in {"": parser, **commands}.items()
        for action in each._actions
        for flag in action.option_strings or [action.metavar]
    }


if __name__ == "__main__":
    entries = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in (names() | flags()).items()]
    print("{\n" + ",\n".join(entries) + "\n}")
