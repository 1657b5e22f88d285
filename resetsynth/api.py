"""The entry points: load a model, synthesize a controller for it or verify its `init`, and check a controller."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, nullcontext
from itertools import product
from pathlib import Path
from typing import Any, Literal

from resetsynth import examples
from resetsynth.errors import InputError, excerpt, suggest
from resetsynth.files import StrPath, read_text
from resetsynth.formats.parameters import assignments, by_name, naming, read_overridden
from resetsynth.formats.subjects import Subject, as_controller
from resetsynth.model.automaton import Automaton
from resetsynth.progress import Progress, Task
from resetsynth.proof.check import Check, check_proof
from resetsynth.proof.suitability import objection
from resetsynth.report.progress import watching
from resetsynth.report.sweep import Sweep
from resetsynth.settings import Settings, resolve
from resetsynth.synthesis.result import Outcome

SEARCH_SHARE = 0.93
"""The share of a time limit that the search gets. The rest is left for the exact check."""
MAX_DEFAULT_JOBS = 8
"""The most worker processes that are started unless the setting `jobs` asks for more."""
RESERVE_BYTES = 8_000_000
"""Memory that is held back, and freed when the rest runs out, so that the error can still be reported."""


class Result(Outcome):
    """What `synthesize` or `verify` found. `print` it, or let Jupyter display it.

    Attributes
    ----------
    verdict : str
        ``proved``, ``numerical``, ``not_found``, ``impossible`` or ``limit_reached``.
        After `verify`: ``proved``, ``refuted`` or ``undecided``.
    controller : Controller or None
        The controller, if one was found.
    covers_init : bool
        True only if it is proved that every state of `init` wins.
    loss : Loss or None
        An initial `state` of a `mode` from which no controller wins, and a `run` from it, if one was found.
    engine : str
        The engine that was used: ``sos``, ``polyhedra``, ``grid`` or ``flowpipe``.
    notes : list of str
        What went wrong or was left out, and which setting to change.
    coverage : dict
        For the SOS engine, by mode: the estimated share of the winning states that the winning region holds.
    coverage_range : dict
        The lowest and highest coverage of each mode in which many runs were too slow to be simulated to their end.
        For such a mode, `coverage` has the lowest.
    causes : list of str
        Slips in the model that probably explain a poor result. They are among the `notes` too.
    typical_run : TypicalRun or None
        If nothing was proved or refuted, the `moments` of a simulated run that may show why, and whether it `loses`.
    counts : dict
        The numbers of distinct reach-avoid problems (``questions``), of SDPs that were solved (``solves``) and of SDPs
        that were read from the cache (``cached``). For a switching game, the number of fixed-point ``iterations``.
        For the flowpipe engine, the ``steps`` of integration that it tried.
    solvers : dict
        By solver, how many SDPs it solved for barrier certificates and reset maps. The small auxiliary SDPs, such as
        those that show a set to be empty, are not counted.
    paper : dict
        With ``conditions="paper"``, this maps each mode to a list of solutions of the paper's conditions. Each has
        ``theta`` and ``psi`` as sympy expressions, and the numbers ``epsilon`` and ``c``. The set that is proved to
        win is ``theta + epsilon * (psi + c) < 0``. Both numbers are None if the solution gave no proof.
    seconds : dict
        The time that each phase took, such as the ``search`` and the ``check``.
    iterates : list of dict
        For switching control, each iteration's entry sets.
    """

    def __str__(self) -> str:
        from resetsynth.report.text import describe

        return describe(self)

    def _repr_html_(self) -> str:
        from resetsynth.report.page import fragment

        return fragment(self)

    def write(self, folder: StrPath, plots: bool = True) -> list[Path]:
        """Write report.html and its figures; for a controller also controller.json, regions.txt and regions.tex."""
        from resetsynth.report.page import write_all
        from resetsynth.report.pictures import Gallery

        return write_all(self, Path(folder), Gallery() if plots else None)


def load_model(source: StrPath, *, parameters: Mapping[str, Any] | None = None, **options: Any) -> Automaton:
    """Read a TOML model, a SpaceEx .xml model, or a bundled example by its name.

    Parameters
    ----------
    parameters
        Values by name, which replace those in the model file. Each may be a number, a formula or a matrix.
    **options
        For SpaceEx only: ``cfg``, ``controllable``, ``control``, ``safe``, ``target`` and ``dwell``.
    """
    path = Path(source)
    values = {} if parameters is None else by_name(parameters)
    given = {key: value for key, value in options.items() if value is not None}
    if path.suffix.lower() == ".xml":
        from resetsynth.formats.spaceex import read_spaceex

        return read_spaceex(path, values, **given)
    if given:
        from resetsynth.formats.spaceex import OPTIONS

        for key in given.keys() - OPTIONS:
            raise InputError(
                f"{source}: {excerpt(key)}: unknown option. To set a parameter, write parameters={{name: value}}."
            )
        raise InputError(
            f"{source}: {', '.join(given)} is for SpaceEx models only. Write it in the model file instead."
        )
    if not path.is_file():
        if str(source) in examples.names():
            return read_overridden(examples.text(str(source)), str(source), values)
        if not path.exists() and len(path.parts) <= 1:
            raise InputError(
                f"{source}: there is no such file or bundled example. {suggest(path.stem, examples.names())}"
            )
    return read_overridden(read_text(source), str(source), values)


def _loaded(model: Automaton | StrPath, parameters: Mapping[str, Any] | None) -> Automaton:
    if not isinstance(model, Automaton):
        return load_model(model, parameters=parameters)
    if parameters:
        raise InputError(
            "parameters: they cannot be set on an Automaton, whose formulas have been evaluated with the old values. "
            "Give the model file's path in its place, or build the Automaton with the new values. "
            "`sweep` also takes a function that builds it."
        )
    return model


@contextmanager
def _within_memory(model: Automaton) -> Iterator[None]:
    reserve = bytes(RESERVE_BYTES)
    try:
        yield
    except MemoryError:
        del reserve
        raise InputError(
            f"{model.origin}: the memory ran out. Allow more, or use fewer variables or simpler sets; "
            "on the SOS engine a lower --degree, and on the grid fewer --cells."
        ) from None


def _in_own_words(model: Automaton, show: Progress) -> Progress:
    """Report progress without naming the modes and edges that stand for steps."""
    from resetsynth.controller.steps import in_own_words

    if not model.steps:
        return show
    return lambda task, done: show(Task(in_own_words(model, task), getattr(task, "detail", "")), done)


def _result(outcome: Outcome) -> Result:
    """The outcome in the user's terms."""
    from resetsynth.controller.steps import in_own_words
    from resetsynth.simulation.counterexamples.in_steps import retold

    result = Result(**vars(outcome))
    result.notes = [in_own_words(result.model, note) for note in result.notes]
    result.caveats = [in_own_words(result.model, caveat) for caveat in result.caveats]
    result.loss = result.loss and retold(result.model, result.loss)
    return result


def _has_slow_polyhedra(model: Automaton, settings: Settings) -> bool:
    from resetsynth.engines.polyhedra.size import has_slow_operations
    from resetsynth.proof.arenas import missing_library
    from resetsynth.synthesis.engines import choose_engine

    return choose_engine(model, settings).is_exact and has_slow_operations(model) and not missing_library()


def _abandoned(verifying: bool, model: Automaton, seconds: float) -> Result:
    """The result when Ctrl-C has ended the exact engine in the middle of a step."""
    note = "The search was interrupted in the middle of a step, so no controller was kept."
    result = Result(model, "limit_reached", "polyhedra", notes=[*model.notes, note], interrupted=True)
    result.seconds["search"] = seconds
    if verifying:
        result.verdict = result.answer = "undecided"
    return result


def synthesize(
    model: Automaton | StrPath,
    *,
    parameters: Mapping[str, Any] | None = None,
    config: StrPath | Literal[False] | None = None,
    executor: Executor | None = None,
    progress: Progress | bool | None = None,
    **settings: Any,
) -> Result:
    """Find a controller for the model's goal, and prove it.

    Parameters
    ----------
    model
        An automaton, or anything that `load_model` takes.
    parameters
        Values that replace the parameters of a model file, as in `load_model`.
    config
        A settings file. By default resetsynth.toml in the current folder, if there is one; False for none.
    executor
        Where independent solves run. By default on `jobs` local processes.
    progress
        True shows progress, which is the default in a notebook, and False hides it. A function is called with a task's
        name and the share of it that is done.
    **settings
        ``solver``, ``solver_options``, ``degree``, ``effort``, ``conditions``, ``engine``, ``jobs``, ``seed``,
        ``time_limit``, ``max_iterations``, ``max_jumps``, ``cells``, ``cache`` and ``scheduler``. They take
        precedence over the settings file.

    Raises
    ------
    InputError
        If the model or a setting cannot be used. The message says how to fix it.
    """
    return carry_out(False, _loaded(model, parameters), resolve(config, settings), executor, progress)


def verify(
    model: Automaton | StrPath,
    *,
    parameters: Mapping[str, Any] | None = None,
    config: StrPath | Literal[False] | None = None,
    executor: Executor | None = None,
    progress: Progress | bool | None = None,
    **settings: Any,
) -> Result:
    """Ask whether every state of `init` wins, and stop once that is settled. The parameters are `synthesize`'s.

    Returns
    -------
    Result
        Its verdict is ``proved``, with a `controller`; ``refuted``, with a `loss`; or ``undecided``.
    """
    return carry_out(True, _loaded(model, parameters), resolve(config, settings), executor, progress)


def _combinations(parameters: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    lists = {}
    for name, values in by_name(parameters).items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        lists[name] = list(values) if is_list else []
        if not lists[name]:
            raise InputError(
                f"parameters: {excerpt(name)}: give a list of the values to try, as in [0.1, 0.5]."
            )
    if not lists:
        raise InputError('parameters: name one to vary, as in {"c": [0.1, 0.5]}.')
    return [dict(zip(lists, values)) for values in product(*lists.values())]


def sweep(
    model: StrPath | Callable[..., Automaton],
    parameters: Mapping[str, Iterable[Any]],
    *,
    config: StrPath | Literal[False] | None = None,
    executor: Executor | None = None,
    progress: Progress | bool | None = None,
    **settings: Any,
) -> Sweep[Result]:
    """Synthesize a controller for each value of a parameter. The other keywords are `synthesize`'s.

    A time limit holds for each value separately. Ctrl-C ends the sweep, and the results so far are returned.

    Parameters
    ----------
    model
        A model file, a bundled example's name, or a function that takes the parameters as keywords and returns an
        automaton.
    parameters
        By name, the values to try. With several names every combination is tried, and the last name varies fastest.
    """
    chosen = resolve(config, settings)
    rows = _combinations(parameters)
    # All models are read first, so that a bad value is refused before any search.
    models = [_loaded(model(**row), None) if callable(model) else _loaded(model, row) for row in rows]
    results = []
    with watching(progress) as show:
        for index, (row, automaton) in enumerate(zip(rows, models)):
            show(Task("sweep", f"{assignments(row)} ({index + 1} of {len(rows)})"), index / len(rows))
            with naming(row, automaton.origin):
                results.append(carry_out(False, automaton, chosen, executor, show))
            if results[-1].interrupted:
                break
        show("sweep", 1.0)
    return Sweep(rows, results)


def carry_out(
    verifying: bool,
    automaton: Automaton,
    settings: Settings,
    executor: Executor | None,
    progress: Progress | bool | None,
    before_check: Callable[[Outcome], object] | None = None,
) -> Result:
    """Do the work of `synthesize` or `verify`, with its clock, its workers and its handler for Ctrl-C."""
    from resetsynth.engines.execution import cluster, local
    from resetsynth.engines.execution.interrupts import Abandoned
    from resetsynth.engines.run import Run
    from resetsynth.synthesis.driver import solve

    deadline = time.time() + SEARCH_SHARE * settings.time_limit if settings.time_limit else None
    jobs = settings.jobs or min(local.cores(), MAX_DEFAULT_JOBS)
    run = Run(deadline, jobs, executor, before_check=before_check)
    with _within_memory(automaton), ExitStack() as stack, run.catching_interrupts(), run.owning_workers():
        run.progress = _in_own_words(automaton, stack.enter_context(watching(progress)))
        if settings.scheduler and executor is None:
            run.executor = stack.enter_context(cluster.connect(settings.scheduler))
        try:
            with run.abandoning_at_once() if _has_slow_polyhedra(automaton, settings) else nullcontext():
                if not verifying:
                    return _result(solve(automaton, settings, run))
                from resetsynth.synthesis.verification import decide

                return _result(decide(automaton, settings, run))
        except Abandoned:
            return _abandoned(verifying, automaton, time.time() - run.began)


def check(controller: Subject, progress: Progress | bool | None = None) -> Check:
    """Prove the controller again from its model, in exact or outward-rounded arithmetic.

    Returns
    -------
    Check
        True if it is proved; otherwise `faults` says which claims are not. Its `covers_init` is True
        if the controller claims that every state of `init` wins, and that is proved too.

    Raises
    ------
    InputError
        If the model is too large to check.
    """
    model, proof = as_controller(controller).claim
    # Checking an exact proof is as much work as a round of its synthesis, so the same limits apply.
    if proof.is_exact and not objection(model, proof.engine):
        from resetsynth.engines.polyhedra.size import vertex_problems

        if problem := next(vertex_problems(model), None):
            raise InputError(f"{model.origin}: {problem}")
    with _within_memory(model), watching(progress) as show:
        return check_proof(model, proof, _in_own_words(model, show))
