"""The age model's Hessian in log numbers, in closed form.

Given the rates, every prediction is linear in the numbers. So only the small likelihood of each
observation needs automatic differentiation, which is ten times faster than differentiating all.
"""

import numpy as np

from spatialsim.arrays import AnyArray
from spatialsim.assessment.age import dynamics, observations
from spatialsim.assessment.age.dynamics import AgeModelState
from spatialsim.assessment.age.form import AgeModelForm, Inputs
from spatialsim.assessment.engine.densities import ar1_weights, shifted
from spatialsim.biology import recruitment, seasons
from spatialsim.compiled.compiler import jax, jnp


def number_band(form: AgeModelForm, state: AgeModelState, inputs: Inputs) -> AnyArray:
    """The Hessian's blocks [year, lag, g, r, a, g, r, a] for lags 0, 1 and, with correlation by
    year, 2."""
    # Axes are not merged: through a merge, compiled code needs integer divisions for each element.
    groups, regions, ages = form.cells
    same_group = np.eye(groups)[:, None, None, :, None, None]
    blocks = [
        block.reshape(-1, groups, regions, ages, 1, regions, ages) * same_group
        for block in _process(form, state, inputs)
    ]
    blocks[0] += _observed(form, state, inputs)
    return jnp.stack(blocks, axis=1)


def _observed(form: AgeModelForm, state: AgeModelState, inputs: Inputs) -> AnyArray:
    parts = observations.exposure(form, state) * state.numbers[:, None]
    at_age = parts.sum(axis=(2, 3))
    gradient = jax.grad(lambda m: observations.series_nll(form, m, state.values, inputs))
    slope, product = jax.linearize(gradient, at_age)
    # Years and series are independent, so one product for each age gives all their Hessians.
    seeds = jnp.broadcast_to(np.eye(form.ages)[:, None, None], (form.ages, *at_age.shape))
    curvature = jax.vmap(product, out_axes=2)(seeds)

    # As one matrix product over (series, age), which is quicker than the sums that it stands for.
    years, series, *_ = parts.shape
    shape = years, series * form.ages, form.number_states
    spread = parts[:, :, None] * np.eye(form.ages)[:, None, None]
    bent = parts[:, :, None] * curvature[:, :, :, None, None]
    block = spread.reshape(shape).swapaxes(1, 2) @ bent.reshape(shape)
    block = block.reshape(years, *form.cells * 2)
    weighted = (parts * slope[:, :, None, None]).sum(axis=1)
    return block + weighted[:, None, None, None] * np.eye(form.number_states).reshape(
        form.cells * 2
    )


def _shares(form: AgeModelForm, state: AgeModelState) -> AnyArray:
    """The share of each prediction [year, g, cell] that comes from each of last year's cells."""
    rates = state.drivers.rates
    numbers = state.numbers
    ageing = seasons.grow_older(np.eye(form.ages)).T  # [to age, from age]
    flows = state.fates.survival.swapaxes(2, 3) * numbers[:, :, None]
    flows = flows[:, :, :, None] * ageing[:, None]  # [year, g, to, to age, from, from age]
    if form.curve != "mean":
        feeds = np.einsum("sgqb,sgr->gqbr", form.recruit_cells, form.geography.spawners)
        output = state.fates.spawning.swapaxes(2, 3) * rates.spawning_output[:, :, :, None]
        flows = flows + jnp.einsum("gqbr,ygrfa->ygqbfa", feeds, output * numbers[:, :, None])
    size = form.geography.regions * form.ages
    flows = shifted(flows).reshape(form.years, -1, size, size)
    total = flows.sum(axis=-1, keepdims=True)
    return flows / jnp.where(total > 0, total, 1.0)


def _elasticities(form: AgeModelForm, state: AgeModelState) -> tuple[AnyArray, AnyArray]:
    """The first and second derivatives of a log prediction in the log of its linear sum."""
    if form.curve == "mean":
        return jnp.ones_like(state.numbers), jnp.zeros_like(state.numbers)

    def log_recruits(log_ssb: AnyArray) -> AnyArray:
        return jnp.log(
            recruitment.recruits(form.curve, jnp.exp(log_ssb), 1.0, dynamics.beta_of(state.values))
        ).sum()

    ssb = shifted(state.ssb.sum(axis=-1))
    log_ssb = jnp.log(jnp.where(ssb > 0, ssb, 1.0))
    slope, bend = jax.jvp(jax.grad(log_recruits), (log_ssb,), (jnp.ones_like(log_ssb),))
    return 1 + dynamics.in_recruit_cells(form, slope - 1), dynamics.in_recruit_cells(form, bend)


def _process(form: AgeModelForm, state: AgeModelState, inputs: Inputs) -> list[AnyArray]:
    """Blocks [year, g, cell, cell] of ½ εᵀQε, where ε = u − h(last year's u) and P = ∂h/∂u."""
    size = form.geography.regions * form.ages
    identity = np.eye(size)

    def flat(cells: AnyArray) -> AnyArray:
        return cells.reshape(*cells.shape[:-2], size, 1)

    def following(values: AnyArray) -> AnyArray:
        return shifted(values, -1)

    def transposed(matrix: AnyArray) -> AnyArray:
        return matrix.swapaxes(-1, -2)

    spread = state.spread
    deviates = flat(state.deviates)
    deviations = flat(state.deviations)
    if form.by_age:
        fresh, carried = map(
            flat, ar1_weights(spread.by_age, dynamics.follows_by_age(form, inputs))
        )
        standardising = transposed(flat(inputs.present / spread.sd))
        whitening = (fresh * identity - carried * np.eye(size, k=-1)) * standardising
        whitening = whitening * flat(inputs.present)
        precision = transposed(whitening) @ whitening

    def within_year(matrix: AnyArray) -> AnyArray:
        return precision @ matrix if form.by_age else matrix / flat(spread.sd) ** 2

    # Q[y, y] = same × within_year, and Q[y, y − 1] = link × within_year.
    same = deviates
    link = 0 * deviates
    if form.by_year:
        fresh, carried = ar1_weights(flat(spread.by_year), shifted(deviates))
        same = deviates * fresh**2 + following(deviates * carried**2)
        link = -deviates * carried
    pull = within_year(
        same * deviations + link * shifted(deviations) + following(link * deviations)
    )

    shares = _shares(form, state)
    slope, bend = map(flat, _elasticities(form, state))
    moved = slope * shares * deviates
    weighted = same * within_year(moved)
    onward = transposed(shares) @ (slope * weighted + pull * (slope - bend) * shares)
    onward -= (pull * moved).sum(axis=-2, keepdims=True) * identity
    unit = within_year(identity)
    if not form.by_year:
        return [same * unit + following(onward), -weighted]
    crossed = transposed(moved) @ (link * unit)
    diagonal = same * unit + following(onward - crossed - transposed(crossed))
    return [
        diagonal,
        link * unit - weighted + following(crossed) @ moved,
        -link * within_year(shifted(moved)),
    ]
