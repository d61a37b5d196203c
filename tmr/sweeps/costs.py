"""Rough core time of simulations. It sizes tasks and plans, and never changes a count."""

from tmr.automaton.point import Point

BATCH_SECONDS = 2e-5


def run_seconds(point: Point) -> float:
    rule, initial, ell, n, max_steps = (
        point.rule,
        point.start,
        point.start.ell,
        point.n,
        point.max_steps,
    )
    minority = min(ell, n - ell) if initial.has_ell else n // 4
    words = n // 64 + 1
    if rule.eta is None:
        steps = n if rule.is_deterministic else n * n / 3
        return 1e-8 * words + min(max_steps, steps) * n * (
            8e-12 if rule.is_deterministic else 6e-11
        )
    if rule.eta in (0, 1):
        steps = rule.eta * minority / 4
    else:
        # Walls drift together for η < ½, and only diffuse beyond.
        diffusing = minority * n / (1 - rule.eta)
        steps = min(diffusing, minority / (1 - 2 * rule.eta)) if rule.eta < 0.5 else diffusing
    steps = min(max_steps, steps)
    if initial.is_block:
        return 2e-8 + 8e-10 * steps
    return 6e-8 * words + steps * (1e-9 + 1.5e-9 * words)
