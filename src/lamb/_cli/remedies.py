"""The library's messages speak to users of Python. Here they are reworded for users of a command."""

import re
import shlex
from argparse import Namespace

#: Quoted names and paths are the user's own, and a whole call of a function stays Python.
_AS_IT_IS = r"(?<!\w)'[^']*'|lamb\.[\w.]+\([^)]*\)"
#: An argument: `name` or `name=value` in backticks, or else a bare name=value. Or the AnnData that a slot belongs to.
_PYTHON = re.compile(
    rf"{_AS_IT_IS}"
    r"|`(?P<name>\w+)(?:=(?P<value>[^`]+))?`"
    r"|`[^`]+`"
    r"""|(?<![\w(])(?P<bare>\w+)=(?P<literal>'[^']*'|"[^"]*"|True|False|None|[\d.e-]*\d)"""
    r"|\badata\.(?P<slot>X|obs|obsm|var|layers|raw|uns|obs_names|var_names)\b"
)
#: The paths, whose names have other meanings in the library's messages.
_OWN_OPTIONS = ("command", "input", "output", "reference")
#: The remedies that take more than an option's name, each with what does the same in a command.
_REWORDED = {
    r"`layer=None, use_raw=False`": "neither --layer nor --use-raw",
    r"Set `use_raw=False`": "Leave out --use-raw",
    r"(Score|Refit [\w ]+) without batches: lamb\..*": "To keep them, run with batch_key=None.",
    r"keep the cells with `[^`]+`: subset the AnnData.*": "give --mask-obs a column that is true for the other cells.",
    r"with `mask_obs=[^`]+`": "with --mask-obs",
    r"as with `mask_var=[^`]+`": "with --mask-var and a column of var that is true for it",
    r"To confirm that, run `.*": "For a linear trend, divide the column by its standard deviation.",
    r"Write (one|a reference) with lamb\.io\.write_reference": "Give the reference.h5ad that a run wrote",
    r", or give a Dask array on a cluster": "",
    r' \(layout="\w+"\)': "",
    r"`sets`": "REFERENCE",
    r"in `adata`": "in the sets",
}
#: What is left of Python in a message that has been reworded, and how to act on it.
_LAST_RESORTS = {
    r"lamb\.io\.read_sets|\blayout=": "That takes Python: save the result with lamb.io.write_sets, and give that file.",
    r"lamb\.(tl|get|pl)\.|\badata\b|`(?!var`|obs`|concat`)\w+[`=]": "That takes lamb's functions in Python.",
}


def for_command(message: str, options: Namespace) -> str:
    """Reword a warning or an error. If the command has no such remedy, say so."""
    message = with_flags(message, options)
    own_words = re.sub(r"(?<!\w)'[^']*'", "", message)
    for pattern, advice in _LAST_RESORTS.items():
        if re.search(pattern, own_words):
            return f"{message} {advice}"
    return message


def with_flags(message: str, options: Namespace) -> str:
    """Rewrite the Python arguments in a message as the options of this command."""
    for pattern, rewording in _REWORDED.items():
        message = re.sub(pattern, rewording, message)
    return _PYTHON.sub(lambda match: match["slot"] or _as_flag(match, options), message)


def _as_flag(match: re.Match[str], options: Namespace) -> str:
    name = (match["name"] or match["bare"] or "").replace("key_added", "key")
    value = match["value"] or match["literal"]
    if name not in options or name in _OWN_OPTIONS:
        return match[0]
    dashed = name.replace("_", "-")
    if value in (None, "True"):
        return f"--{dashed}"
    if (name, value) == ("fixed", "False") or (value == "None" and f"no_{name}" in options):
        return f"--no-{dashed}"
    if value in ("None", "False"):
        return f"no --{dashed}"
    if re.fullmatch(r"""'[^']*'|"[^"]*"|[\d.e-]+""", value):
        return f"--{dashed} " + shlex.quote(value[1:-1] if value[0] in "'\"" else value)
    return match[0]
