"""The model file of `spatialsim fit`, and the data as it describes them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from spatialsim.assessment.age.options import AgeOptions
from spatialsim.assessment.analysis.layout import Layout
from spatialsim.assessment.analysis.projected import Projected
from spatialsim.assessment.production.options import ProductionOptions
from spatialsim.assessment.size.options import SizeOptions
from spatialsim.data.assessments.asap3 import read_asap3, read_asap3_regions
from spatialsim.data.assessments.lowestoft import read_lowestoft
from spatialsim.data.assessments.lowestoft_folder import find_files
from spatialsim.data.assessments.tidy import read_tidy
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError, require_known, under
from spatialsim.scenario.management.procedure import DataStep, Reference, Structure
from spatialsim.scenario.section import Section, validate

Repeats = Annotated[int, Field(ge=0, le=10_000)]


class Diagnostics(Section):
    """The checks that follow a fit."""

    standard_errors: bool = True
    """Compute the Hessian, test it, and give standard errors."""
    one_step_ahead: bool = True
    """Compute one-step-ahead residuals."""
    selectivity: bool = True
    """Where the default logistic selectivity seems not to suit a series, fit it by age too."""
    retrospective_peels: Repeats = 5
    """Refits with the last years removed."""
    jitter: Repeats = 5
    """Refits from scattered starting values."""
    self_tests: Repeats = 10
    """Refits to data simulated from the fit."""
    seed: Annotated[int, Field(ge=0)] = 1
    """For the jitter, the self-test and the randomised residuals."""


class AgeModelKeys(AgeOptions):
    """The keys of [AgeStructured](#agestructured), in a model file."""

    method: Literal["age-structured"] = "age-structured"
    """The default for data with ages."""


class SizeModelKeys(SizeOptions):
    """The keys of [SizeStructured](#sizestructured), in a model file."""

    method: Literal["size-structured"]
    """The default for data with sizes and no ages."""


class ProductionModelKeys(ProductionOptions):
    """The keys of [SurplusProduction](#surplusproduction), in a model file."""

    method: Literal["surplus-production"]
    """The default for data with neither."""


METHODS: dict[str, type[AgeModelKeys | SizeModelKeys | ProductionModelKeys]] = {
    "age-structured": AgeModelKeys,
    "size-structured": SizeModelKeys,
    "surplus-production": ProductionModelKeys,
}


class ModelFile(Section):
    """How `spatialsim fit` treats a data set."""

    format_version: Literal[1] = 1
    """The version of this format."""
    structure: Structure = "spatial"
    """As in a procedure. By default, the regions, fleets and surveys stay as they are."""
    layout: Layout = Layout()
    """Facts about the data."""
    data: DataStep = DataStep()
    """Changes to the data."""
    model: AgeModelKeys | SizeModelKeys | ProductionModelKeys = AgeModelKeys()
    """The model."""
    reference: Reference = Reference()
    """The reference points."""
    projection: Projected = Projected()
    """The projection."""
    diagnostics: Diagnostics = Diagnostics()
    """The checks."""

    def check_projection(self) -> None:
        if not isinstance(self.model, AgeOptions):
            self.projection.require_no_ages()
            if self.reference.by_region:
                raise InputError(
                    'reference.by_region: is for the age model; use structure = "separate"'
                )
        elif self.projection.covariates and not self.model.project_effects:
            raise InputError("projection.covariates: need model.project_effects; set it to true")


def model_for(table: Mapping[str, Any], data: FisheryData) -> ModelFile:
    """A model file's keys. Its method is by default the fullest that the data allow."""
    model = table.get("model", {})
    if not isinstance(model, Mapping):
        raise InputError("model: should be a table; write [model], and its keys under it")
    usual = "size-structured" if data.size_biology else "surplus-production"
    method = str(model.get("method", "age-structured" if data.age_count > 1 else usual))
    require_known("model.method", [method], METHODS, "method")
    with under("model"):
        keys = validate(METHODS[method], {**model, "method": method})
    whole = validate(ModelFile, {**table, "model": {}}).model_copy(update={"model": keys})
    whole.check_projection()
    return whole


def read_data(paths: Sequence[Path]) -> FisheryData:
    """A folder of tidy tables or of Lowestoft files, or an ASAP3 file for each region."""
    if len(paths) > 1:
        if folder := next(filter(Path.is_dir, paths), None):
            raise InputError(f"{folder}: is a folder; give one folder, or several ASAP3 files")
        return read_asap3_regions(paths)
    (path,) = paths
    if not path.is_dir():
        return read_asap3(path)
    is_tidy = any(entry.stem.lower() == "catch" for entry in path.iterdir())
    is_named = any(entry.stem.lower() in ("cn", "canum") for entry in path.iterdir())
    is_lowestoft = is_named or (not is_tidy and len(find_files(path)) > 2)
    return read_lowestoft(path) if is_lowestoft else read_tidy(path)
