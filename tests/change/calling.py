"""Runs a command's function with keys, as the command line would parse them."""

from typing import get_type_hints

from lulcnet.accounting import keeping_accounts
from lulcnet.settings.parsing import ConfigValue, parse


def call(command, **keys):
    with keeping_accounts():
        return command(parse(get_type_hints(command)["settings"], [ConfigValue(keys)]))
