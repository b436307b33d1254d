"""IPOPT and SCIP on a `Program` with no step limits or orders, such as the paper's site."""

from itertools import combinations_with_replacement

import casadi
import numpy as np
import pyscipopt


def _information_blocks(program):
    """For each pair of gates that share a pool: its block of M / 8, and its factor in each term's phi."""
    p, d = program.dense.p, program.differences
    for g, h in combinations_with_replacement(range(p), 2):
        block = program.information[g::p, h::p]
        if np.abs(block).max() > 1e-12:
            yield g, h, block, d[:, g] * d[:, h] * (1.0 if g == h else 2.0)


def ipopt(program):
    """A function from a start to the local optimum, with exact first and second derivatives."""
    u, p, settings = casadi.MX.sym("u", program.q.size), program.dense.p, program.settings
    phi = sum(
        factor * casadi.bilin(block, u[g::p], u[h::p]) for g, h, block, factor in _information_blocks(program)
    )
    log_bound = casadi.logsumexp(np.log(program.weights) - phi)
    cost = (
        casadi.bilin(casadi.sparsify(casadi.DM(program.P)), u, u) + 2 * casadi.dot(program.q, u) + program.c
    )
    if program.minimises_cost:
        objective, capped, cap = cost, log_bound, np.log(settings.max_detection_bound)
    else:
        objective, capped, cap = log_bound, cost / settings.max_control_cost, 1.0
    problem = {"x": u, "f": objective, "g": casadi.vertcat(capped, casadi.sparsify(casadi.DM(program.G)) @ u)}
    options = {
        "print_time": False,
        "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6, "jac_c_constant": "yes"},
    }
    solver = casadi.nlpsol("planner", "ipopt", problem, options)
    limits = {"lbx": program.lower, "ubx": program.upper, "ubg": np.append(cap, program.g)}
    return lambda start: solver(x0=start, **limits)["x"].full().ravel()


def scip(program, seconds):
    """The best inputs found (None if there are none), and the lower bound proved on the objective."""
    model, settings, p = pyscipopt.Model(), program.settings, program.dense.p
    model.hideOutput()
    model.setParam("limits/time", seconds)
    model.setParam("timing/clocktype", 1)  # CPU time
    # Branching needs finite bounds. No input can exceed these without its effort alone using up the budget.
    highest = np.sqrt(settings.max_control_cost / np.diag(program.dense.R))
    u = np.array([model.addVar(lb=low, ub=high) for low, high in zip(program.lower, highest, strict=True)])

    def linear(weights, variables):
        return pyscipopt.quicksum(float(w) * x for w, x in zip(weights, variables, strict=True) if w)

    def bilinear(matrix, left, right):
        return pyscipopt.quicksum(x * linear(row, right) for row, x in zip(matrix, left, strict=True))

    for row, room in zip(program.G, program.g, strict=True):
        model.addCons(linear(row, u) <= room)
    entries, factors = [], []
    for g, h, block, factor in _information_blocks(program):
        entries.append(model.addVar(lb=0 if g == h else None))
        factors.append(factor)
        model.addCons(entries[-1] == bilinear(block, u[g::p], u[h::p]))
    terms = zip(program.weights, np.transpose(factors), strict=True)
    bound = pyscipopt.quicksum(float(weight) * pyscipopt.exp(-linear(row, entries)) for weight, row in terms)
    cost, objective = bilinear(program.P, u, u) + 2 * linear(program.q, u) + program.c, model.addVar()
    # Jd is scaled up, out of reach of SCIP's absolute tolerance.
    scale = 1.0 if program.minimises_cost else 1e3
    model.addCons(cost <= (objective if program.minimises_cost else settings.max_control_cost))
    model.addCons(scale * bound <= (settings.max_detection_bound if program.minimises_cost else objective))
    model.setObjective(objective)
    model.optimize()
    inputs = np.array([model.getVal(x) for x in u]) if model.getNSols() else None
    return inputs, model.getDualbound() / scale
