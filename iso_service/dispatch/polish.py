"""Newton's method on the KKT conditions: from a solver's close answer to one that is exact."""

import numpy as np

from iso_service.dispatch.problem import Problem, Solution

EXACT = 1e-9
_MOST_STEPS = 6
# A block flatter than this ($/MWh per MW) is treated as this steep within a step, which repeats to make up.
_LEAST_SLOPE = 1e-8


def polish(problem: Problem, solution: Solution) -> tuple[Solution, float]:
    """The best solution met on the way, which may be the one given, and its KKT error."""
    best, least_error = solution, problem.kkt_error(solution)
    for _ in range(_MOST_STEPS):
        if least_error <= EXACT:
            break
        solution = _step(problem, solution)
        error = problem.kkt_error(solution)
        if error < least_error:
            best, least_error = solution, error
        elif not error < 1e9:
            break
    return best, least_error


def _step(problem: Problem, solution: Solution) -> Solution:
    """Guess which blocks are marginal and which lines bind; then the conditions are linear, so solve them."""
    network, offers, islands = problem.network, problem.offers, solution.hub_price.size
    margin = solution.lmp[offers.bus] - offers.marginal_cost(solution.output_mw)
    wanted_mw = solution.output_mw + margin / np.where(offers.slope > _LEAST_SLOPE, offers.slope, 1.0)
    output_mw = offers.clip(wanted_mw)
    free = np.flatnonzero(output_mw == wanted_mw)
    marginal, free_mw = offers[free], output_mw[free]

    pushed_mw = solution.flow_mw + solution.line_price
    lines = np.flatnonzero(np.abs(pushed_mw) > network.limit_mw)
    if lines.size > 50 + 2 * np.count_nonzero(solution.line_price):
        return solution  # too far off for the guess to be right, and the rows would fill the memory
    rows = network.constraint_rows(lines, marginal.bus)
    injection_mw = problem.by_bus(output_mw) - problem.demand_mw
    room_mw = np.copysign(network.limit_mw[lines], pushed_mw[lines]) - network.flows(injection_mw)[lines]
    target_mw = np.concatenate([-network.island_totals(injection_mw), room_mw]) + rows @ free_mw

    response = 1 / np.maximum(marginal.slope, _LEAST_SLOPE)
    stiffness = (rows * response) @ rows.T
    # Keeps the matrix regular where prices are not unique; those prices then stay where they were.
    stiffness.flat[:: len(rows) + 1] += 1e-14 * stiffness.diagonal() + 1e-9
    inverse = np.linalg.inv(stiffness)
    row_price = np.concatenate([solution.hub_price, -solution.line_price[lines]])
    for _ in range(3):
        free_mw = free_mw + response * (row_price @ rows - marginal.marginal_cost(free_mw))
        change = inverse @ (target_mw - rows @ free_mw)
        free_mw += response * (change @ rows)
        row_price += change

    output_mw[free] = free_mw
    line_price = np.zeros(network.line_count)
    line_price[lines] = -row_price[islands:]
    return problem.solution(output_mw, row_price[:islands], line_price)
