"""The entry point: JAX's settings, and errors and warnings as single lines."""

import contextlib
import functools
import gc
import importlib
import os
import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from jaxpareto.cli.advice import flags_of, for_command
from jaxpareto.cli.arguments import parser
from jaxpareto.cli.tuning import tune_process
from jaxpareto.common.problems import as_problem, problem_in


def _configured(cache: bool) -> contextlib.AbstractContextManager:
    import jax

    from jaxpareto.runtime.caching import compiled_code_in

    jax.config.update("jax_enable_x64", True)
    if not cache:
        jax.config.update("jax_enable_compilation_cache", False)
    elif jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        home = os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
        return compiled_code_in(Path(home) / "jaxpareto" / "xla")
    return contextlib.nullcontext()


def _say(kind: str, message: object) -> None:
    print(f"jaxpareto: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0, 1 for an error, 2 for misuse, 3 for no convergence."""
    if arguments is None:
        tune_process()
    if sys.stderr is None:  # it was closed, and remarks would then go among the results
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    commands = parser()
    options = commands.parse_args(arguments)
    from jaxpareto.common.progress import Ticker

    options.ticker = Ticker()
    is_shown = arguments is None and not options.quiet
    with options.ticker.running() if is_shown else contextlib.nullcontext():
        status = _run(commands, options, arguments is None)
    if arguments is None:
        gc.freeze()  # or Python would sift through everything before it exits
    return status


def _run(commands: ArgumentParser, options: Namespace, owns_process: bool) -> int:
    import jax

    module = importlib.import_module(f"jaxpareto.cli.{options.module}")

    def described(raised: BaseException | str) -> str:
        problem = as_problem(raised) if isinstance(raised, str) else problem_in(raised)
        return for_command(problem, options.command, flags_of(commands))

    options.ticker.step = "Working"
    if owns_process:
        gc.freeze()
    with _configured(not options.no_cache), warnings.catch_warnings():
        warnings.filterwarnings("default", category=UserWarning)
        # Python forgets what it has shown whenever a library changes the filters.
        say_once = functools.cache(_say)
        warnings.showwarning = lambda message, *_, **__: say_once("warning", described(message))
        try:
            return getattr(module, options.command.replace("-", "_"))(options)
        except BrokenPipeError:
            sys.stdout = open(os.devnull, "w")  # noqa: SIM115  (nothing more can be flushed)
        except (ValueError, OSError, ImportError, MemoryError, jax.errors.JaxRuntimeError) as error:
            _say("error", described(error))
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return 130
    return 1
