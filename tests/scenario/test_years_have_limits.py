"""A date in place of a year is refused in every key of years, so no range can fill the memory."""

import re

import pydantic
import pytest

import spatialsim.scenario.root  # noqa: F401
from spatialsim.scenario.section import Section

pytestmark = pytest.mark.unit

DATE = 20060101


def sections(kind=Section):
    return {kind}.union(*map(sections, kind.__subclasses__()))


def test_every_key_of_years_refuses_a_date():
    checked = 0
    for section in sections():
        for name, field in section.model_fields.items():
            is_whole = re.search(r"\bint\b", str(field.annotation))
            if "year" not in name or "per_year" in name or not is_whole:
                continue
            checked += 1
            for value in (DATE, [1, DATE], {DATE: 1}):
                with pytest.raises(pydantic.ValidationError) as error:
                    section.model_validate({name: value})
                assert any(details["loc"][:1] == (name,) for details in error.value.errors())
    assert checked > 20
