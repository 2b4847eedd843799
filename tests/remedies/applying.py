"""Ways to apply a remedy. Each takes the call and the message, and returns the mended call."""

import re
from types import SimpleNamespace

import anndata as ad

from remedies.provoking import calling


def found(pattern, message):
    match = re.search(pattern, message)
    assert match, f"The message names no {pattern}: {message}"
    return match[1] if match.groups() else match[0]


def give(words, **options):
    """Follow advice in words, which the message must hold."""
    return lambda call, message: found(words, message) and call.given(**options)


def leave_out(words, *names):
    return lambda call, message: found(words, message) and call.without(*names)


def do(words, *statements, **options):
    def mend(call, message):
        found(words, message)
        return calling(call.function, *statements, **call.options | options)(
            SimpleNamespace(adata=call.adata, folder=None)
        )

    return mend


def printed_options(pattern):
    """Give the options that the message spells out."""
    return lambda call, message: call.given(**call.evaluated(f"dict({found(pattern, message)})"))


def printed_statements(pattern):
    return lambda call, message: do(pattern, found(pattern, message))(call, message)


def printed_object(name):
    """Pass what the message's expression makes of the given object."""
    return lambda call, message: call.on(
        eval(found(rf"`((?:anndata\.\w+\()?{name}\b[^`]*)`", message), {name: call.adata, "anndata": ad})
    )


def printed_call(tool):
    """Run the call that the message spells out, and go on with the key that it names."""

    def mend(call, message):
        start = re.search(rf"lamb\.tl\.{tool}\([^)]*\)", message)
        call.evaluated(start[0])
        key = re.match(r", and go on with key='(\w+)'", message[start.end() :])
        return call.given(key=key[1]) if key else call

    return mend
