"""Solve a large dispatch through small programs, adding lines, detail and relief as they prove needed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iso_service.dispatch.arrays import Floats, Indices
from iso_service.dispatch.coarse import Outline
from iso_service.dispatch.polish import EXACT, polish
from iso_service.dispatch.problem import MANY_LINES, TOLERANCE, Answer, DispatchError, Problem, Solution
from iso_service.dispatch.relief import PriceLimits

Solver = Callable[[Problem, Indices], Answer | None]

_MOST_ROUNDS = 200
_NEW_LINES_A_ROUND = 50


class Search:
    """The problem's offers from `first_piece` on are pieces of demand curves."""

    def __init__(self, problem: Problem, first_piece: int, limits: PriceLimits | None) -> None:
        self._problem, self._limits = problem, limits
        self._whole = problem.offers[:first_piece]
        self._outline = Outline(problem.offers[first_piece:]) if first_piece < len(problem.offers) else None
        self._lines: Indices = np.empty(0, dtype=np.intp)
        self._relief_buses: Indices = np.empty(0, dtype=np.intp)

    def run(self, solver: Solver, start: Solution | None = None) -> tuple[Problem, Solution]:
        """The optimum, and the problem that it solves: the one given, followed by any relief offers."""
        if start is not None:
            self._watch_overloads(start.flow_mw)
            self._refine(start.lmp)
        for _ in range(_MOST_ROUNDS):
            solved = self._solve(solver)
            if solved is None:
                if self._add_relief():
                    continue
                raise DispatchError("it found no solution")
            problem, rough = solved
            solution, error = polish(problem, rough)
            if error > EXACT and (self._watch_overloads(rough.flow_mw) | self._refine(rough.lmp)):
                continue
            breaches = self._limits.breached_at(solution.lmp) if self._limits else np.empty(0, np.intp)
            if breaches.size and self._add_relief(breaches):
                continue
            if not error <= TOLERANCE:
                raise DispatchError(f"its answer misses the KKT conditions by {error:.1e}")
            return problem, solution
        raise DispatchError(f"it did not settle in {_MOST_ROUNDS} rounds")

    def _solve(self, solver: Solver) -> tuple[Problem, Solution] | None:
        problem, whole = self._problem, len(self._whole)
        shown = self._whole + self._outline.offers() if self._outline else self._whole
        first_relief = len(shown)
        if self._limits and self._relief_buses.size:
            relief = self._limits.offers(self._relief_buses)
            problem, shown = replace(problem, offers=problem.offers + relief), shown + relief
        answer = solver(Problem(problem.network, shown, problem.demand_mw), self._lines)
        if answer is None:
            return None

        output_mw = answer.output_mw
        if self._outline:
            pieces_mw = self._outline.spread(output_mw[whole:first_relief])
            output_mw = np.concatenate([output_mw[:whole], pieces_mw, output_mw[first_relief:]])
        if answer.surcharge is not None:
            price = problem.offers.price.copy()
            price[:whole] += answer.surcharge[:whole]
            problem = replace(problem, offers=replace(problem.offers, price=price))
        return problem, problem.solution(output_mw, answer.hub_price, answer.line_price)

    def _watch_overloads(self, flow_mw: Floats) -> bool:
        """Add the worst overloads. Relieving those clears most others, so the program stays small."""
        limit_mw = self._problem.network.limit_mw
        overloaded = np.abs(flow_mw) > limit_mw + EXACT
        overloaded[self._lines] = False
        lines = np.flatnonzero(overloaded)
        worst_first = np.argsort(limit_mw[lines] / np.abs(flow_mw[lines]), kind="stable")
        self._lines = np.concatenate([self._lines, lines[worst_first[:_NEW_LINES_A_ROUND]]])
        if lines.size and self._relief_buses.size:
            self._add_relief()
        return bool(lines.size)

    def _refine(self, lmp: Floats) -> bool:
        return self._outline is not None and self._outline.refine(lmp)

    def _add_relief(self, breaches: Indices | None = None) -> bool:
        """Relief at the hubs and at both ends of the watched lines can meet any demand within those lines.

        With positive reactances the highest and lowest prices are there too, so other buses are a last resort.
        """
        network, before = self._problem.network, self._relief_buses
        buses = np.union1d(before, np.concatenate([network.hubs, network.ends[self._lines].ravel()]))
        if self._lines.size > MANY_LINES:
            buses = np.arange(network.bus_count)  # the solver may now hold every line to its limit
        elif buses.size == before.size and breaches is not None:
            buses = np.union1d(buses, breaches)
        self._relief_buses = buses
        return self._limits is not None and buses.size > before.size
