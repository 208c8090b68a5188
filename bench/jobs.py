"""Benchmark jobs, each as an eFLINT program that ends in a true query and as a clingo program."""

import random
from pathlib import Path


def renewals(scale: int) -> tuple[str, str]:
    """One long chain of derivations."""
    last = 200_000 * scale
    return (
        (
            f"Fact licensed Identified by 0..{last} Holds when licensed(licensed - 2).\n"
            f"+licensed(0).\n?licensed({last}).\n"
        ),
        f"licensed(0). licensed(Y+2) :- licensed(Y), Y < {last}.\n:- not licensed({last}).\n#show.\n",
    )


def ownership(scale: int) -> tuple[str, str]:
    """The transitive closure of a forest of companies."""
    draw, companies = random.Random(1), 12_000 * scale
    parent = {child: draw.randrange(child) for child in range(1, companies)}
    depth = [0] * companies
    for child, owner in parent.items():
        depth[child] = depth[owner] + 1
    return (
        f"Fact company Identified by 0..{companies - 1}\nFact owns Identified by company1 * company2\n"
        "Fact controls Identified by company1 * company2\n"
        "  Holds when owns(), controls(company1, company3) && owns(company3, company2).\n"
        + "".join(f"+owns({owner}, {child}).\n" for child, owner in parent.items())
        + f"?Count(Foreach controls: controls When controls) == {sum(depth)}.\n",
        "".join(f"owns({owner},{child}).\n" for child, owner in parent.items())
        + "controls(A,B) :- owns(A,B). controls(A,C) :- controls(A,B), owns(B,C).\n"
        f":- #count{{A,B: controls(A,B)}} != {sum(depth)}.\n#show.\n",
    )


def appeals(scale: int) -> tuple[str, str]:
    """Recursion through negation: a ruling stands unless the next one, which overturns it, stands."""
    last = 20_000 * scale
    return (
        (
            f"Fact ruling Identified by 1..{last}\nFact stands Identified by ruling Holds when !stands(ruling + 1).\n"
            f"?Count(Foreach stands: stands When stands) == {last // 2}.\n"
        ),
        f"stands(R) :- R = 1..{last}, not stands(R+1).\n:- #count{{R: stands(R)}} != {last // 2}.\n#show.\n",
    )


def car_park(scale: int) -> tuple[str, str]:
    """A long scenario over a large domain; clingo gets an event calculus."""
    draw, steps = random.Random(2), 1000 * scale
    parked: dict[int, int] = {}
    phrases, events = [], []
    for moment in range(steps):
        bay = draw.randrange(1, 400)
        if bay in parked:
            verb, driver = "leave", parked.pop(bay)
        else:
            verb, driver = "park", parked.setdefault(bay, draw.randrange(1, 100_000))
        phrases.append(f"{verb}({driver}, {bay}).\n")
        events.append(f"{verb}({driver},{bay},{moment}).\n")
    return (
        "Fact driver Identified by 1..100000\nFact bay Identified by 1..400\nFact parked Identified by driver * bay\n"
        "Act park Actor driver Related to bay Holds when !(Exists driver': parked(driver', bay)) Creates parked()\n"
        "Act leave Actor driver Related to bay Holds when parked() Terminates parked().\n"
        + "".join(phrases)
        + f"?Count(Foreach parked: parked When parked) == {len(parked)}.\n",
        "".join(events)
        + f"parked(D,B,T+1) :- park(D,B,T). parked(D,B,T+1) :- parked(D,B,T), not leave(D,B,T), T < {steps}.\n"
        ":- park(_,B,T), parked(_,B,T). :- leave(D,B,T), not parked(D,B,T).\n"
        f":- #count{{B: parked(_,B,{steps})}} != {len(parked)}.\n#show.\n",
    )


def write(folder: Path, scale: int) -> Path:
    folder.mkdir()
    for job in (renewals, ownership, appeals, car_park):
        program, rules = job(scale)
        (folder / f"{job.__name__}.eflint").write_text(program)
        (folder / f"{job.__name__}.lp").write_text(rules)
    return folder
