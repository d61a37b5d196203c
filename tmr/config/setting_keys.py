"""The keys of a sweep that the table of settings gives it."""

from functools import partial
from typing import Annotated, Any

from pydantic import Field

from tmr.automaton.named_option import NamedOption
from tmr.automaton.settings import SETTINGS, ChoiceSetting, NumberSetting, help_text
from tmr.config.axes import AXIS_SCHEMA, real_axis
from tmr.config.base import checked_by
from tmr.config.keys import AxisOrFormula, schema_of_choices, values_of
from tmr.parsing.graphs.parser import parse_graph
from tmr.parsing.options import parse_choice


def setting_fields() -> dict[str, Any]:
    """Return the type and the default of each setting's key, as `create_model` takes them."""
    fields = {}
    for name, setting in SETTINGS.items():
        if isinstance(setting, NumberSetting):
            fields[name] = _number_field(setting)
        else:
            assert isinstance(setting, ChoiceSetting)
            fields[name] = _choice_field(setting)
    return fields


def _number_field(setting: NumberSetting) -> tuple[Any, Any]:
    """It is None unless it is given, because only then is it a dimension."""
    to_axis = partial(real_axis, least=setting.least, most=setting.most)
    values = Annotated[AxisOrFormula, *checked_by(partial(values_of, to_axis=to_axis), AXIS_SCHEMA)]
    return values | None, Field(None, description=help_text(setting))


def _choice_field(setting: ChoiceSetting) -> tuple[Any, Any]:
    parse = partial(parse_choice, choices=setting.choices, what=setting.noun)
    read = parse_graph if setting.name == "graph" else parse  # a graph may be given in many forms
    option = Annotated[NamedOption, *checked_by(read, schema_of_choices(setting.choices))]
    default = setting.spec_of(setting.default)
    return option if default else option | None, Field(default, description=help_text(setting))
