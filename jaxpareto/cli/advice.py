"""Turning the Python options that a message names into what a command takes."""

import argparse
import re

#: Options whose flag is not their own name.
_FLAGS = {"fixed": "--fix", "n": "-n", "path": "--output"}

#: An option, any value of it, and any bracket with its flags.
_OPTION = re.compile(
    r"""\b(?P<name>[a-z_]+)=(?P<value>"[^"]*"|\{[^}]*\}|\[[^]]*\]|True|False|[\d.]*\d)?"""
    r"""(?P<flags>(?: or \S+)? \(--[^)]*\))?"""
)


def flags_of(parser: argparse.ArgumentParser) -> dict[str, set[str]]:
    """Those of each command."""
    (group,) = (one for one in parser._actions if isinstance(one, argparse._SubParsersAction))
    return {name: set(command._option_string_actions) for name, command in group.choices.items()}


def for_command(message: str, command: str, flags: dict[str, set[str]]) -> str:
    """`message`, in which each option is a flag of this `command`, or is said to be another's."""

    def spelled(option: re.Match) -> str:
        flag = _FLAGS.get(option["name"], "--" + option["name"].replace("_", "-"))
        owners = [name for name in (command, "fit", "probability", *flags) if flag in flags[name]]
        before = message[: option.start()]
        if (
            not owners
            or before.count("(") > before.count(")")
            or before.endswith(("-", "--select "))
        ):
            return option[0]  # a value inside a model, a station's name or a part of a flag
        if not option["flags"]:
            value = (option["value"] or "").strip('"')
            flag += f" {value}" if re.fullmatch(r"[a-z\d.-]+", value) else ""
        said = option[0] if option["flags"] else flag
        return said if owners[0] == command else f"{said} in jaxpareto {owners[0]}"

    return _OPTION.sub(spelled, message)
